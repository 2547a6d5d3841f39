#include "dataplane/sip/number.h"

void sip_read_number(const struct sip_uri *uri, struct sip_number *number)
{
    struct str all = str_starts_nocase(uri->text, STR("tel:"))
                         ? str_skip(uri->text, STR("tel:").len)
                         : uri->user;
    struct str rest = number->text = all.len ? str_cut(&all, ';') : all;

    number->count = number->ends[0] = 0;
    while (rest.len && number->count < SIP_NUMBER_DIGITS) {
        char next = sip_cut_unescaped(&rest);
        if (next == '-' || next == '.' || next == '(' || next == ')')
            continue;
        if ((next < '0' || next > '9') && next != '+' && next != '*' && next != '#')
            return;
        number->digits[number->count++] = next;
        number->ends[number->count] = (uint32_t)(number->text.len - rest.len);
    }
}

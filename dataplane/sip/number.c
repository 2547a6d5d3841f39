#include "dataplane/sip/number.h"

/* The next character, which may be escaped. Only %20 to %3F can be part of a number. */
static char cut_character(struct str *rest)
{
    const char *p = rest->p;
    bool escaped = *p == '%' && rest->len >= 3 && (p[1] == '2' || p[1] == '3');
    const char *hex = "0123456789abcdef";
    const char *low = escaped ? strchr(hex, p[2] | 0x20) : NULL;

    *rest = str_skip(*rest, low ? 3 : 1);
    return (char)(low ? (p[1] - '0') << 4 | (int)(low - hex) : *p);
}

void sip_read_number(const struct sip_uri *uri, struct sip_number *number)
{
    struct str all = str_starts_nocase(uri->text, STR("tel:"))
                         ? str_skip(uri->text, STR("tel:").len)
                         : uri->user;
    struct str rest = number->text = all.len ? str_cut(&all, ';') : all;

    number->count = number->ends[0] = 0;
    while (rest.len && number->count < SIP_NUMBER_DIGITS) {
        char next = cut_character(&rest);
        if (next == '-' || next == '.' || next == '(' || next == ')')
            continue;
        if ((next < '0' || next > '9') && next != '+' && next != '*' && next != '#')
            return;
        number->digits[number->count++] = next;
        number->ends[number->count] = (uint32_t)(number->text.len - rest.len);
    }
}

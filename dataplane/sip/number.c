#include "dataplane/sip/number.h"

#include "dataplane/sip/param.h"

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

bool sip_is_number(const struct sip_uri *uri)
{
    struct str user = uri->user;
    bool has_digit = false;

    if (uri->scheme == SIP_SCHEME_TEL ||
        str_eq_nocase(sip_find_param(uri->params, STR("user")), STR("phone")))
        return true;
    for (char next; user.len && (next = sip_cut_unescaped(&user)) != ';';) {
        if (IS_ALNUM(next) && !ascii_digit(next))
            return false;
        has_digit |= ascii_digit(next);
    }
    return has_digit;
}

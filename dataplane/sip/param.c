#include "dataplane/sip/param.h"

#define IS_QUOTE_SPECIAL(c) ((c) == '"' || (c) == '\\')
#define IS_LIST_SPECIAL(c) ((c) == '"' || (c) == '<' || (c) == ',')
#define IS_CLOSING_ANGLE(c) ((c) == '>')
CHARSET(CHARS_QUOTE_SPECIAL, IS_QUOTE_SPECIAL);
CHARSET(CHARS_LIST_SPECIAL, IS_LIST_SPECIAL);
CHARSET(CHARS_CLOSING_ANGLE, IS_CLOSING_ANGLE);

const char *sip_skip_quoted(const char *p, const char *end)
{
    for (p++; (p = until(&CHARS_QUOTE_SPECIAL, p, end)) < end; p += 2) {
        if (*p == '"')
            return p + 1;
        if (end - p < 2)
            break;
    }
    return NULL;
}

struct str sip_find_param(struct str value, struct str name)
{
    const char *end = str_end(value);
    const char *p = value.len ? memchr(value.p, ';', value.len) : NULL;
    struct sip_param param;

    while (p && p < end && *p == ';' && (p = sip_read_param(p, end, &param))) {
        if (str_eq_nocase(param.name, name)) {
            bool quoted = param.value.len && param.value.p[0] == '"';
            return quoted ? (struct str){param.value.p + 1, param.value.len - 2} : param.value;
        }
        p = skip_space(p, end);
    }
    return STR_NONE;
}

struct str sip_before_params(struct str value)
{
    return str_trim(str_cut(&value, ';'));
}

struct str sip_cut_value(struct str *list)
{
    const char *p = list->p;
    const char *end = str_end(*list);

    /* An option tag or a method is too short for a vector to pay. */
    for (const char *most = end - p < 8 ? end : p + 8; p < most && *p >= 'A';)
        p++;
    /* A Route value starts with its bracket and, as a rule, ends with the other. */
    if (p < end && *p == '<')
        p = until(&CHARS_CLOSING_ANGLE, p, end);
    if (p < end && *p == '>' && (p + 1 == end || p[1] == ','))
        p++;
    while (p < end && *p != ',' && (p = until(&CHARS_LIST_SPECIAL, p, end)) < end && *p != ',') {
        p = *p == '"' ? sip_skip_quoted(p, end) : until(&CHARS_CLOSING_ANGLE, p, end);
        if (!p)
            p = end;
    }
    struct str value = str_trim(str_range(list->p, p));
    *list = str_range(p < end ? skip_space(p + 1, end) : end, end);
    return value;
}

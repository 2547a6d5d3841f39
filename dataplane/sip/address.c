#include "dataplane/sip/address.h"

#include "dataplane/sip/param.h"

/* What ends a display name without quotes, or shows that this is a bare URI. */
#define IS_NAME_END(c) ((c) == '<' || (c) == ':' || (c) == '"' || (c) == ',' || (c) == ';')
/* RFC 3261 §20.10: a URI with a comma, a question mark or a semicolon needs brackets. */
#define IS_BARE_URI(c) (IS_PARAM_VALUE(c) && (c) != '?')
CHARSET(CHARS_NAME_END, IS_NAME_END);
CHARSET(CHARS_BARE_URI, IS_BARE_URI);

/* Returns the byte after the URI and its bracket, or NULL. */
static const char *read_uri(const char *start, const char *end, struct str *uri)
{
    const char *p = until(&CHARS_NAME_END, start, end);
    if (p == end)
        return NULL;
    if (*p == ':') {
        const char *uri_end = span(&CHARS_BARE_URI, start, end);
        *uri = str_range(start, uri_end);
        return uri_end > p ? uri_end : NULL;
    }
    if (*p == '"' && p == start) {
        p = sip_skip_quoted(p, end);
        if (!p || (p = skip_space(p, end)) == end)
            return NULL;
    }
    if (*p++ != '<')
        return NULL;
    const char *uri_end = span(&CHARS_URI, p, end);
    *uri = str_range(p, uri_end);
    return uri_end > p && uri_end < end && *uri_end == '>' ? uri_end + 1 : NULL;
}

static __attribute__((noinline)) bool parse_any_address(struct str value,
                                                        struct sip_address *address)
{
    const char *end = str_end(value);
    const char *p = read_uri(value.p, end, &address->uri);

    if (!p)
        return false;
    address->params = str_range(p, end);
    while ((p = skip_space(p, end)) < end) {
        struct sip_param param;
        if (*p != ';' || !(p = sip_read_param(p, end, &param)))
            return false;
        if (str_eq_nocase(param.name, STR("tag"))) {
            if (address->tag.p)
                return false;
            address->tag = param.value;
        }
    }
    return true;
}

/* Nearly all are "<uri>" or "<uri>;tag=x", which need none of the general steps. */
RARE bool sip_parse_address(struct str value, struct sip_address *address)
{
    const char *end = str_end(value);
    const char *open = value.p;

    *address = (struct sip_address){0};
    if (value.len > 2 && *open == '"') {
        open = sip_skip_quoted(open, end);
        open = open && end - open > 1 ? open + (*open == ' ') : value.p;
    }
    if (value.len <= 2 || *open != '<')
        return parse_any_address(value, address);
    const char *close = span(&CHARS_URI, open + 1, end);
    if (close == end || *close != '>' || close == open + 1)
        return false;

    struct str params = str_range(close + 1, end);
    address->uri = str_range(open + 1, close);
    address->params = params;
    if (!params.len)
        return true;
    if (!str_starts(params, STR(";tag=")) || span(&CHARS_PARAM_VALUE, params.p + 1, end) != end)
        return parse_any_address(value, address);
    address->tag = str_skip(params, STR(";tag=").len);
    return true;
}

#include "dataplane/sip/uri.h"

#include "dataplane/sip/charset.h"

#define IS_SCHEME(c) (IS_ALNUM(c) || (c) == '+' || (c) == '-' || (c) == '.')
#define IS_AT(c) ((c) == '@')
#define IS_USER_END(c) ((c) == '@' || (c) == ':')
#define IS_URI_PARAM_END(c) ((c) == ';' || (c) == '?')
#define IS_PLAIN_USER(c)                                                                    \
    ((IS_TOKEN(c) && (c) != '%' && (c) != '`') || (c) == '(' || (c) == ')' || (c) == '&' || \
     (c) == '=' || (c) == '$' || (c) == ',' || (c) == ';' || (c) == '?' || (c) == '/')
CHARSET(CHARS_SCHEME, IS_SCHEME);
CHARSET(CHARS_AT, IS_AT);
CHARSET(CHARS_USER_END, IS_USER_END);
CHARSET(CHARS_URI_PARAM_END, IS_URI_PARAM_END);
CHARSET(CHARS_PLAIN_USER, IS_PLAIN_USER);

const char *sip_read_host_port(const char *p, const char *end, struct str *host, uint16_t *port)
{
    const char *start = p;
    bool bracketed = p < end && *p == '[';

    if (bracketed) {
        p = memchr(p, ']', (size_t)(end - p));
        if (!p)
            return NULL;
        p++;
    } else {
        p = span(&CHARS_HOST, p, end);
    }
    if (p == start || p - start > SIP_MAX_HOST)
        return NULL;
    *host = str_range(start, p);
    *port = 0;
    if (bracketed && !ip_parse(*host, &(struct ip_addr){{0}}))
        return NULL;

    /* A Via may have white space around the colon. */
    if (p == end || *p == ';')
        return p;
    const char *colon = *p == ':' ? p : skip_space(p, end);
    if (colon == end || *colon != ':')
        return p;
    uint32_t number;
    p = read_u32(skip_space(colon + 1, end), end, &number);
    if (!p || number == 0 || number > UINT16_MAX)
        return NULL;
    *port = (uint16_t)number;
    return p;
}

const char *sip_read_host(const char *p, const char *end, struct sip_host *host)
{
    p = sip_read_host_port(p, end, &host->text, &host->port);
    if (!p)
        return NULL;
    char last = str_end(host->text)[-1];
    host->numeric = (last == ']' || ascii_digit(last)) && ip_parse(host->text, &host->addr);
    return p;
}

/* Returns the byte after the colon, or NULL. */
static const char *read_scheme(struct str text, uint8_t *scheme)
{
    if (str_starts(text, STR("sip:"))) {
        *scheme = SIP_SCHEME_SIP;
        return text.p + 4;
    }
    const char *colon = span(&CHARS_SCHEME, text.p, str_end(text));
    if (colon == text.p || colon == str_end(text) || *colon != ':')
        return NULL;
    struct str name = str_range(text.p, colon);
    *scheme = str_eq_nocase(name, STR("sip"))    ? SIP_SCHEME_SIP
              : str_eq_nocase(name, STR("sips")) ? SIP_SCHEME_SIPS
              : str_eq_nocase(name, STR("tel"))  ? SIP_SCHEME_TEL
                                                 : SIP_SCHEME_OTHER;
    if (str_starts_nocase(text, STR("urn:service:")))
        *scheme = SIP_SCHEME_SERVICE;
    return colon + 1;
}

static bool note_param(struct str value, struct sip_uri *uri)
{
    if (str_eq(value, STR("lr"))) {
        uri->loose = true;
        return true;
    }
    struct str name = str_cut(&value, '=');
    if (str_eq_nocase(name, STR("lr")))
        uri->loose = true;
    else if (str_eq_nocase(name, STR("transport")))
        uri->transport = sip_transport_of(value);
    else if (str_eq_nocase(name, STR("maddr")))
        uri->maddr = value;
    else if (str_eq_nocase(name, STR("max-size")))
        return str_to_u32(value, &uri->max_size) && uri->max_size > 0;
    return name.len > 0;
}

RARE bool sip_parse_uri(struct str text, struct sip_uri *uri)
{
    const char *end = str_end(text);

    uri->text = text;
    uri->user = STR_NONE;
    uri->params = STR_NONE;
    uri->headers = STR_NONE;
    uri->maddr = STR_NONE;
    uri->host = (struct sip_host){0};
    uri->max_size = 0;
    uri->transport = SIP_TRANSPORT_UNSTATED;
    uri->loose = false;

    const char *p = read_scheme(text, &uri->scheme);
    if (!p || p == end || span(&CHARS_URI, p, end) != end)
        return false;
    if (!sip_uri_is_sip(uri))
        return true;

    /* A user part may hold ";" and "?", so only the "@" tells where the host starts. */
    const char *user_end = until(&CHARS_USER_END, p, end);
    const char *at =
        user_end < end && *user_end == ':' ? until(&CHARS_AT, user_end, end) : user_end;
    if (at < end) {
        if (user_end == p)
            return false;
        uri->user = str_range(p, user_end);
        p = at + 1;
    }
    p = sip_read_host(p, end, &uri->host);
    if (!p)
        return false;

    const char *params = p;
    while (p < end && *p == ';') {
        const char *start = p + 1;
        p = until(&CHARS_URI_PARAM_END, start, end);
        if (!note_param(str_range(start, p), uri))
            return false;
    }
    uri->params = str_range(params, p);
    uri->headers = str_range(p, end);
    return p == end || *p == '?';
}

enum sip_transport sip_uri_transport(const struct sip_uri *uri)
{
    if (uri->scheme != SIP_SCHEME_SIPS)
        return uri->transport;
    bool stream = uri->transport != SIP_UDP && uri->transport != SIP_TRANSPORT_OTHER;
    return stream ? SIP_TLS : SIP_TRANSPORT_OTHER;
}

struct sip_host sip_uri_next_host(const struct sip_uri *uri)
{
    struct sip_host host;

    if (!uri->maddr.len || !sip_read_host(uri->maddr.p, str_end(uri->maddr), &host))
        return uri->host;
    host.port = uri->host.port;
    return host;
}

bool sip_uri_flow(const struct sip_uri *uri, enum sip_transport fallback, struct sip_flow *flow)
{
    enum sip_transport transport = sip_uri_transport(uri);
    struct sip_host host = sip_uri_next_host(uri);

    if (!host.numeric)
        return false;
    if (transport == SIP_TRANSPORT_UNSTATED)
        transport = fallback;
    *flow = (struct sip_flow){.remote = host.addr,
                              .port = host.port ? host.port : sip_default_port(transport),
                              .transport = transport};
    return true;
}

uint32_t sip_uri_max_size(const struct sip_uri *uri, enum sip_transport transport)
{
    if (USUALLY(!uri->max_size))
        return 0;
    enum sip_transport own = sip_uri_transport(uri);
    return (own == SIP_TRANSPORT_UNSTATED ? SIP_UDP : own) == transport ? uri->max_size : 0;
}

char sip_cut_unescaped(struct str *text)
{
    const char *p = text->p;
    bool escaped = p[0] == '%' && text->len >= 3 && ascii_hex(p[1]) >= 0 && ascii_hex(p[2]) >= 0;
    *text = str_skip(*text, escaped ? 3 : 1);
    return (char)(escaped ? ascii_hex(p[1]) * 16 + ascii_hex(p[2]) : p[0]);
}

void sip_put_canonical_host(struct writer *out, const struct sip_host *host)
{
    char text[IP_TEXT_SIZE];

    if (host->numeric) {
        put(out, ip_format_host(&host->addr, text));
        return;
    }
    struct str name = sip_without_final_dot(host->text);
    for (size_t i = 0; i < name.len; i++)
        put_char(out, ascii_lower(name.p[i]));
}

void sip_put_canonical_user(struct writer *out, struct str user)
{
    static const char hex[] = "0123456789ABCDEF";

    while (user.len) {
        uint8_t c = (uint8_t)sip_cut_unescaped(&user);
        if (charset_has(&CHARS_PLAIN_USER, (char)c))
            put_char(out, (char)c);
        else
            put(out, (struct str){(char[]){'%', hex[c >> 4], hex[c & 15]}, 3});
    }
}

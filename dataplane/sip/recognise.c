/*
 * Each field is first tried in the forms that equipment sends. A line's CR is in none of the sets
 * of characters, so no search needs a bound. A field in any other form takes its general parser.
 */
#include "dataplane/sip/recognise.h"

#include "dataplane/sip/field_index.h"

#define LONGEST_HEAD 8192
/* The search stops at two LFs with one byte between, so no four bytes before that have three. */
#define MOST_LINES (LONGEST_HEAD / 2)

#define IS_PLAIN_URI_USER(c) (IS_URI(c) && (c) != '@' && (c) != ':')
#define IS_PLAIN_URI_PARAM(c) (IS_URI(c) && (c) != '@' && (c) != ';' && (c) != '?')
#define IS_PLAIN_QUOTED(c) ((c) != '"' && (c) != '\\' && (c) != '\r')
#define IS_BRACKETED(c) (IS_ALNUM(c) || (c) == ':' || (c) == '.')
CHARSET(CHARS_PLAIN_URI_USER, IS_PLAIN_URI_USER);
CHARSET(CHARS_PLAIN_URI_PARAM, IS_PLAIN_URI_PARAM);
CHARSET(CHARS_PLAIN_QUOTED, IS_PLAIN_QUOTED);
CHARSET(CHARS_BRACKETED, IS_BRACKETED);

/* Whether the text at `p` starts so. */
ALWAYS_INLINE bool is_at(const char *p, struct str literal)
{
    return bytes_eq(p, literal.p, literal.len);
}

/* Three at a time, whether or not there are three: it spares a branch that would miss. */
ALWAYS_INLINE uint16_t *note_line_ends(uint16_t *out, uint64_t ends, size_t after)
{
    size_t count = (size_t)__builtin_popcountll(ends);

#pragma GCC unroll 3
    for (size_t i = 0; i < 3; i++, ends &= ends - 1)
        out[i] = (uint16_t)(after + first_bit(ends));
    if (RARELY(count > 3))
#pragma GCC unroll 1
        for (size_t i = 3; i < count; i++, ends &= ends - 1)
            out[i] = (uint16_t)(after + first_bit(ends));
    return out + count;
}

/* Returns how many there are before the blank one; 0 unless each ends in CRLF, and only there. */
ALWAYS_INLINE size_t find_lines(struct str text, uint16_t ends[MOST_LINES + WINDOW])
{
    size_t most = text.len < LONGEST_HEAD ? text.len : LONGEST_HEAD;
    matches_t strays = {0};
    uint64_t last_lf = 0;
    uint16_t *out = ends;

    /* An LF as the very first byte is missed, but no first line is recognised that starts so. */
    for (size_t after = 2; after <= most; after += WINDOW) {
        matches_t crs = window_matches(window_at(text.p + after - 2), '\r');
        matches_t lfs = window_matches(window_at(text.p + after - 1), '\n');
        uint64_t lf = matches_bits(lfs);
        uint64_t blanks = lf & (lf * 4 + last_lf);
        if (RARELY(blanks)) {
            size_t blank = first_bit(blanks);
            out = note_line_ends(out, low_bits(lf, blank), after);
            bool stray = matches_bits(strays) | low_bits(matches_bits(crs) ^ lf, blank + 1);
            return RARELY(stray || after + blank > text.len) ? 0 : (size_t)(out - ends);
        }
        strays = matches_add_differences(strays, crs, lfs);
        out = note_line_ends(out, lf, after);
        last_lf = lf >> 62;
    }
    return 0;
}

/* Finds the lines and names the headers. */
static INLINED bool recognise_lines(struct str text, struct sip_msg *msg)
{
    uint16_t ends[MOST_LINES + WINDOW];
    size_t count = find_lines(text, ends);

    if (RARELY(count < 2))
        return false;
    msg->text = text;
    msg->headers_start = ends[0];
    msg->headers_end = ends[count - 1];
    msg->is_request = !is_at(text.p, STR("SIP/"));
    return index_usual_fields(msg, ends, count) && (msg->present & SIP_REQUIRED) == SIP_REQUIRED &&
           !(msg->repeated & SIP_SINGLE);
}

/* Of 1 to 7 digits. Returns where it ends, or NULL. */
ALWAYS_INLINE const char *usual_number(const char *p, uint32_t *value)
{
    size_t count = count_digits(p);

    if (RARELY(count - 1 >= 7))
        return NULL;
    *value = value_of_digits(p, count);
    return p + count;
}

ALWAYS_INLINE bool read_whole_number(const struct sip_msg *msg, enum sip_header header,
                                     uint32_t *value)
{
    struct str text = sip_recognised_value(msg, msg->first[header]);

    return USUALLY(usual_number(text.p, value) == str_end(text)) ||
           str_to_u32(sip_value(msg, header), value);
}

/* Returns where host[:port] ends, or NULL. `addr` is set if the host is in brackets. */
ALWAYS_INLINE const char *usual_host_port(const char *p, struct str *host, uint16_t *port,
                                          struct ip_addr *addr)
{
    const char *end = span_padded(&CHARS_HOST, p);
    uint32_t number = 0;

    if (RARELY(end == p)) {
        end = span_padded_long(&CHARS_BRACKETED, p + 1) + 1;
        if (*p != '[' || end[-1] != ']' || !ip_parse(str_range(p, end), addr))
            return NULL;
    }
    *host = str_range(p, end);
    if (RARELY(host->len > SIP_MAX_HOST) ||
        (USUALLY(*end == ':') &&
         RARELY(!(end = usual_number(end + 1, &number)) || number - 1 >= UINT16_MAX)))
        return NULL;
    *port = (uint16_t)number;
    return end;
}

/* `p` is at a semicolon. Returns where the parameter ends, or NULL. */
ALWAYS_INLINE const char *usual_via_param(const char *p, struct sip_via *via)
{
    if (is_at(p, STR(";rport;")) && !via->rport.name.p) {
        via->rport.name = (struct str){p + 1, 5};
        p += 6;
    }
    if (USUALLY(is_at(p, STR(";branch="))) && USUALLY(!via->branch.p)) {
        via->branch = str_range(p + 8, span_padded_long(&CHARS_PARAM_VALUE, p + 8));
        return str_end(via->branch);
    }
    const char *end = span_padded(&CHARS_PARAM_VALUE, p + 1);
    if (is_at(p, STR(";rport")) && !via->rport.name.p && (p[6] == '=' || end == p + 6)) {
        via->rport =
            (struct sip_param){{p + 1, 5}, end == p + 6 ? STR_NONE : str_range(p + 7, end)};
    } else if (is_at(p, STR(";received=")) && !via->received.name.p) {
        via->received = (struct sip_param){{p + 1, 8}, str_range(p + 10, end)};
    } else {
        /* Such as "keep" or "alias". One that starts as those above do may be one, in capitals. */
        const char *name_end = span_padded(&CHARS_TOKEN, p + 1);
        if (name_end == p + 1 || (name_end != end && *name_end != '=') || (p[1] | 0x20) == 'b' ||
            (p[1] | 0x20) == 'r')
            return NULL;
    }
    return end;
}

/* `list` ends at its line's CR. */
ALWAYS_INLINE bool usual_via(struct str list, struct sip_via *via)
{
    const char *p = list.p + STR("SIP/2.0/UDP ").len;
    struct ip_addr unused;

    zero_bytes(via, offsetof(struct sip_via, host));
    via->transport = SIP_UDP;
    if (RARELY(!is_at(list.p, STR("SIP/2.0/UDP ")))) {
        via->transport = is_at(list.p, STR("SIP/2.0/TCP ")) ? SIP_TCP : SIP_TLS;
        if (via->transport == SIP_TLS && !is_at(list.p, STR("SIP/2.0/TLS ")))
            return false;
    }
    p = usual_host_port(p, &via->host, &via->port, &unused);
    while (p && *p == ';')
        p = usual_via_param(p, via);
    if (RARELY(!p))
        return false;
    via->text = str_range(list.p, p);
    if (USUALLY(p == str_end(list)))
        return true;
    via->rest = str_range(p + 1 + (p[1] == ' '), str_end(list));
    return *p == ',' && (uint8_t)*via->rest.p > ' ' && (uint8_t)str_end(list)[-1] > ' ';
}

INLINED bool sip_read_second_via(const struct sip_msg *msg, struct sip_via *via)
{
    struct sip_field field = msg->first[SIP_H_VIA];

    if (HAS_VECTORS && USUALLY(msg->recognised) &&
        (USUALLY(msg->via.rest.len || sip_next_line(msg, SIP_H_VIA, &field))) &&
        USUALLY(
            usual_via(msg->via.rest.len ? msg->via.rest : sip_recognised_value(msg, field), via)))
        return true;
    return sip_parse_via(sip_second_via(msg), via);
}

/* `p` is at a semicolon. Returns where the last of the parameters ends, or NULL. */
static RARE const char *usual_address_params(const char *p, struct sip_address *address)
{
    for (const char *end; *p == ';'; p = end) {
        const char *name_end = span_padded(&CHARS_TOKEN, p + 1);
        end = span_padded(&CHARS_PARAM_VALUE, name_end);
        if (is_at(p, STR(";tag=")) && !address->tag.p)
            address->tag = str_range(p + 5, end);
        else if (name_end == p + 1 || (name_end != end && *name_end != '=') || (p[1] | 0x20) == 't')
            return NULL;
    }
    return p;
}

/* A URI in brackets, perhaps after a name in quotes. */
ALWAYS_INLINE bool usual_address(struct str value, struct sip_address *address)
{
    const char *open = value.p;

    if (*open == '"') {
        open = span_padded(&CHARS_PLAIN_QUOTED, open + 1);
        if (RARELY(*open != '"'))
            return false;
        open += 1 + (open[1] == ' ');
    }
    const char *close = RARELY(*open != '<') ? open : span_padded_until(&NOT_OF_URI, open + 1);
    if (RARELY(*close != '>' || close <= open + 1))
        return false;
    const char *end = close + 1;
    *address = (struct sip_address){str_range(open + 1, close), str_range(end, str_end(value))};
    if (USUALLY(is_at(end, STR(";tag=")))) {
        address->tag = str_range(end + 5, span_padded(&CHARS_PARAM_VALUE, end + 5));
        end = str_end(address->tag);
    }
    return USUALLY(end == str_end(value)) || usual_address_params(end, address) == str_end(value);
}

/* Parameters that mean nothing here, such as "user=phone", and the usual ones that do. */
static RARE const char *usual_uri_params(const char *p, struct sip_uri *uri)
{
    for (const char *end; *p == ';'; p = end) {
        end = span_padded(&CHARS_PLAIN_URI_PARAM, p + 1);
        struct str param = str_range(p + 1, end);
        char first = (char)(p[1] | 0x20);
        if (str_eq(param, STR("lr")))
            uri->loose = true;
        else if (str_eq(param, STR("transport=udp")))
            uri->transport = SIP_UDP;
        else if (!param.len || p[1] == '=' || first == 'l' || first == 'm' || first == 't')
            return NULL;
    }
    return p;
}

/* The byte after `text` is one that no URI has. */
ALWAYS_INLINE bool usual_uri(struct str text, struct sip_uri *uri)
{
    const char *host = text.p + STR("sip:").len;

    if (RARELY(!is_at(text.p, STR("sip:"))))
        return false;
    const char *at = span_padded(&CHARS_PLAIN_URI_USER, host);
    bool has_user = *at == '@' && at > host;
    *uri = (struct sip_uri){text, has_user ? str_range(host, at) : STR_NONE,
                            .transport = SIP_TRANSPORT_UNSTATED};
    const char *params = usual_host_port(has_user ? at + 1 : host, &uri->host.text, &uri->host.port,
                                         &uri->host.addr);
    if (RARELY(!params ||
               (params != str_end(text) && usual_uri_params(params, uri) != str_end(text))))
        return false;
    char last = str_end(uri->host.text)[-1];
    uri->host.numeric =
        last == ']' || (ascii_digit(last) && ip_parse(uri->host.text, &uri->host.addr));
    uri->params = str_range(params, str_end(text));
    uri->headers = (struct str){str_end(text), 0};
    return true;
}

bool sip_read_uri(const struct sip_msg *msg, struct str text, struct sip_uri *uri)
{
    return (HAS_VECTORS && USUALLY(msg->recognised) && USUALLY(usual_uri(text, uri))) ||
           sip_parse_uri(text, uri);
}

bool sip_read_address_uri(const struct sip_msg *msg, struct str value, struct sip_uri *uri)
{
    struct sip_address address;

    return ((HAS_VECTORS && USUALLY(msg->recognised && value.len) &&
             USUALLY(usual_address(value, &address))) ||
            sip_parse_address(value, &address)) &&
           sip_read_uri(msg, address.uri, uri);
}

/* With no branch on which it is: no two have the same first letter and length. */
ALWAYS_INLINE enum sip_method usual_method(struct str name)
{
#define X(method) #method[0],
    static const char letters[SLIT] = {0, SIP_METHODS(X)};
#undef X
#define X(method) sizeof(#method) - 1,
    static const char lengths[SLIT] = {0, SIP_METHODS(X)};
#undef X
#define X(method) #method,
    static const char names[][SLIT] = {"", SIP_METHODS(X)};
#undef X
    uint32_t alike =
        slit_equal(slit_at(letters), *name.p) & slit_equal(slit_at(lengths), (char)name.len);

    if (RARELY(!alike || name.len - 1 >= SLIT))
        return SIP_METHOD_OTHER;
    size_t method = first_bit(alike);
    return low_bits(~slit_same(slit_at(names[method]), slit_at(name.p)), name.len)
               ? SIP_METHOD_OTHER
               : method;
}

ALWAYS_INLINE bool read_usual_cseq(struct sip_msg *msg)
{
    struct str value = sip_recognised_value(msg, msg->first[SIP_H_CSEQ]);
    const char *space = usual_number(value.p, &msg->cseq);

    if (RARELY(!space && !(space = read_u32(value.p, str_end(value), &msg->cseq))) ||
        RARELY(*space != ' '))
        return false;
    msg->method_name = str_range(space + 1, str_end(value));
    msg->method = usual_method(msg->method_name);
    return msg->method;
}

ALWAYS_INLINE bool read_party(struct sip_msg *msg, enum sip_header header,
                              struct sip_address *address)
{
    return USUALLY(usual_address(sip_recognised_value(msg, msg->first[header]), address)) ||
           sip_parse_address(sip_value(msg, header), address);
}

/* What requests and responses have in common. It comes last, as it may shorten the text. */
ALWAYS_INLINE bool read_usual_values(struct sip_msg *msg)
{
    uint32_t length = (uint32_t)msg->text.len - msg->headers_end - 2;
    uint32_t stated = length;

    msg->call_id = sip_recognised_value(msg, msg->first[SIP_H_CALL_ID]);
    if (RARELY(!msg->call_id.len ||
               span_padded_until(&NOT_VISIBLE, msg->call_id.p) != str_end(msg->call_id)) ||
        !(USUALLY(usual_via(sip_recognised_value(msg, msg->first[SIP_H_VIA]), &msg->via)) ||
          sip_parse_via(sip_value(msg, SIP_H_VIA), &msg->via)) ||
        !read_party(msg, SIP_H_FROM, &msg->from) || !read_party(msg, SIP_H_TO, &msg->to) ||
        (USUALLY(sip_has(msg, SIP_H_CONTENT_LENGTH)) &&
         RARELY(!read_whole_number(msg, SIP_H_CONTENT_LENGTH, &stated) || stated > length)))
        return false;
    msg->body = (struct str){msg->text.p + msg->headers_end + 2, stated};
    msg->text.len -= length - stated;
    msg->fault = SIP_WELL_FORMED;
    msg->dialect = false;
    msg->recognised = true;
    return true;
}

static INLINED bool recognise_request(struct sip_msg *msg)
{
    const struct str version = STR(" SIP/2.0");
    const char *line = msg->text.p;
    uint32_t hops = 0;

    if (RARELY(!read_usual_cseq(msg)))
        return false;
    size_t len = msg->method_name.len;
    if (RARELY(msg->headers_start < len + version.len + 4 || line[len] != ' ' ||
               low_bits(~slit_same(slit_at(line), slit_at(msg->method_name.p)), len)))
        return false;
    struct str uri = str_range(line + len + 1, line + msg->headers_start - 2 - version.len);
    if (RARELY(!is_at(str_end(uri), version)) ||
        !(USUALLY(usual_uri(uri, &msg->uri)) ||
          (sip_parse_uri(uri, &msg->uri) && !msg->uri.headers.len)))
        return false;
    msg->method_name.p = line;
    msg->status = 0;
    if (USUALLY(sip_has(msg, SIP_H_MAX_FORWARDS)) &&
        RARELY(!read_whole_number(msg, SIP_H_MAX_FORWARDS, &hops) || hops > 255))
        return false;
    msg->max_forwards = (int16_t)(sip_has(msg, SIP_H_MAX_FORWARDS) ? (int)hops : -1);
    return read_usual_values(msg);
}

static INLINED bool recognise_response(struct sip_msg *msg)
{
    const char *code = msg->text.p + STR("SIP/2.0 ").len;

    if (RARELY(!is_at(msg->text.p, STR("SIP/2.0 ")) || count_digits(code) != 3 || code[3] != ' ' ||
               (unsigned)(*code - '1') > 5))
        return false;
    msg->status = (uint16_t)(100 * code[0] + 10 * code[1] + code[2] - 111 * '0');
    msg->max_forwards = -1;
    return read_usual_cseq(msg) && read_usual_values(msg);
}

__attribute__((noinline)) bool sip_recognise(struct str text, struct sip_msg *msg)
{
    return recognise_lines(text, msg) &&
           (msg->is_request ? recognise_request(msg) : recognise_response(msg));
}

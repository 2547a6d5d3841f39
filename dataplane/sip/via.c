#include "dataplane/sip/via.h"

/* Reads "SIP/2.0/UDP ", with any version and white space. Returns where the host starts. */
static const char *read_protocol(struct str list, uint8_t *transport)
{
    const char *p = list.p;
    const char *end = str_end(list);
    struct str token = STR_NONE;

    if (str_starts(list, STR("SIP/2.0/UDP "))) {
        *transport = SIP_UDP;
        return skip_space(p + 12, end);
    }
    for (int part = 0; part < 3; part++) {
        if (part && (p == end || *p++ != '/'))
            return NULL;
        p = skip_space(p, end);
        token = str_range(p, span(&CHARS_TOKEN, p, end));
        if (!token.len)
            return NULL;
        p = skip_space(str_end(token), end);
    }
    *transport = sip_transport_of(token);
    return p;
}

/* A repeat is refused: we would overwrite one and another node might read the other. */
static bool note_via_param(const struct sip_param *param, struct sip_via *via)
{
    bool repeated = false;

    if (str_eq_nocase(param->name, STR("branch"))) {
        repeated = via->branch.p;
        via->branch = param->value;
    } else if (str_eq_nocase(param->name, STR("rport"))) {
        repeated = via->rport.name.p;
        via->rport = *param;
    } else if (str_eq_nocase(param->name, STR("received"))) {
        repeated = via->received.name.p;
        via->received = *param;
    }
    return !repeated;
}

/* Takes `prefix`, which is ";name=", and a value without quotes, if they come next. */
ALWAYS_INLINE const char *take_usual_param(const char *p, const char *end, struct str prefix,
                                           struct sip_param *param)
{
    const char *value = p + prefix.len;

    if (end - p <= (ptrdiff_t)prefix.len || !bytes_eq(p, prefix.p, prefix.len))
        return p;
    const char *value_end = span(&CHARS_PARAM_VALUE, value, end);
    if (value_end == value)
        return p;
    *param = (struct sip_param){{p + 1, prefix.len - 2}, str_range(value, value_end)};
    return value_end;
}

/* The parameters in their usual order and spelling. What is left takes the general steps. */
ALWAYS_INLINE const char *read_usual_params(const char *p, const char *end, struct sip_via *via)
{
    struct sip_param branch = {0};

    if (str_starts(str_range(p, end), STR(";rport;"))) {
        via->rport.name = (struct str){p + 1, STR("rport").len};
        p = str_end(via->rport.name);
    } else {
        p = take_usual_param(p, end, STR(";rport="), &via->rport);
    }
    p = take_usual_param(p, end, STR(";branch="), &branch);
    via->branch = branch.value;
    return take_usual_param(p, end, STR(";received="), &via->received);
}

RARE bool sip_parse_via(struct str list, struct sip_via *via)
{
    const char *end = str_end(list);

    memset(via, 0, offsetof(struct sip_via, host));
    const char *p = read_protocol(list, &via->transport);
    if (!p || !(p = sip_read_host_port(p, end, &via->host, &via->port)))
        return false;
    for (p = read_usual_params(p, end, via);;) {
        via->text = str_range(list.p, p);
        if (__builtin_expect(p == end, 1) || (p = skip_space(p, end)) == end)
            return true;
        if (*p != ';')
            break;
        struct sip_param param;
        if (!(p = sip_read_param(p, end, &param)))
            return false;
        if (!note_via_param(&param, via)) {
            via->text = str_range(list.p, p);
            return false;
        }
    }
    via->rest = str_range(skip_space(p + 1, end), end);
    return *p == ',' && via->rest.len;
}

static uint16_t sent_by_port(const struct sip_via *via, enum sip_transport transport)
{
    return USUALLY(via->port) ? via->port : sip_default_port(transport);
}

static bool names_source(const struct sip_via *via, const struct sip_flow *source)
{
    struct ip_addr claimed;
    return ip_parse(via->host, &claimed) && ip_eq(&claimed, &source->remote);
}

void sip_via_detect_nat(struct sip_via *via, const struct sip_flow *source)
{
    via->behind_nat = via->text.len && !via->rport.name.p && !names_source(via, source);
    via->nat_is_known = true;
}

/* On a stream the port names the connection, so it is recorded whether asked for or not. */
static bool uses_source_port(const struct sip_via *via, const struct sip_flow *source)
{
    return via->rport.name.p || via->behind_nat || source->transport != SIP_UDP;
}

struct sip_flow sip_via_return_flow(const struct sip_via *via, const struct sip_flow *source)
{
    uint16_t listen_port = sent_by_port(via, source->transport);

    return (struct sip_flow){source->remote,
                             source->local,
                             uses_source_port(via, source) ? source->port : listen_port,
                             listen_port,
                             source->transport,
                             source->interface};
}

/* Starts an edit that replaces `param`, or adds it at the end of the Via. */
ALWAYS_INLINE struct writer begin_param(const struct sip_via *via, const struct sip_param *param,
                                        struct sip_splice *splice)
{
    struct str old = param->name.p ? sip_param_text(param) : (struct str){str_end(via->text), 0};
    struct writer pen =
        pen_begin(sip_splice_write(splice, old), sizeof(";received=") + IP_TEXT_SIZE);

    if (!param->name.p)
        put_char(&pen, ';');
    return pen;
}

ALWAYS_INLINE void end_param(struct writer pen, struct sip_splice *splice)
{
    pen_end(&splice->text, pen);
    sip_splice_commit(splice);
}

void sip_via_stamp(const struct sip_via *via, const struct sip_flow *source,
                   struct sip_splice *splice)
{
    if (uses_source_port(via, source)) {
        struct writer pen = begin_param(via, &via->rport, splice);
        put(&pen, STR("rport="));
        put_u32(&pen, source->port);
        end_param(pen, splice);
    }
    /* RFC 3581 §4: with rport, received is added even when it equals the sent-by. */
    if (via->rport.name.p || via->received.name.p ||
        (via->nat_is_known ? via->behind_nat : !names_source(via, source))) {
        struct writer pen = begin_param(via, &via->received, splice);
        put(&pen, STR("received="));
        pen.len += ip_format(&source->remote, pen.buffer + pen.len).len;
        end_param(pen, splice);
    }
}

INLINED bool sip_via_stamped_flow(const struct sip_via *via, enum sip_transport transport,
                                  struct sip_flow *flow)
{
    *flow = (struct sip_flow){.transport = transport, .listen_port = sent_by_port(via, transport)};
    if (RARELY(!ip_parse(via->received.value.p ? via->received.value : via->host, &flow->remote)))
        return false;
    uint32_t port = flow->listen_port;
    if (via->rport.value.p && (RARELY(!str_to_u32(via->rport.value, &port) || port > UINT16_MAX)))
        return false;
    flow->port = (uint16_t)port;
    return true;
}

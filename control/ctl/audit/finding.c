#include "control/ctl/audit/finding.h"

#include "control/ctl/audit/phones.h"
#include "control/ctl/audit/start_line.h"
#include "dataplane/sip/dialect.h"

bool finding_read(struct finding *finding, const struct sighting *sighting)
{
    struct sip_msg *msg = &finding->msg;
    struct str held = sighting->bytes.held;
    bool partial = held.len < sighting->bytes.len;

    /* Most of a capture is media, which this turns away at its first byte. */
    if (!held.len || !(charset_has(&CHARS_TOKEN, *held.p) || *held.p == '\r'))
        return false;
    *msg = (struct sip_msg){0};
    finding->sighting = sighting;
    finding->malformed = false;
    if (sip_parse(held, msg) == SIP_FAULT_NOT_SIP)
        return partial && !msg->headers_start && start_line_guess(msg->text, msg);
    if (has_dialect_version(msg))
        sip_parse_dialect(held, msg);
    finding->malformed =
        msg->fault &&
        !(partial && (msg->fault == SIP_FAULT_UNFINISHED || msg->fault == SIP_FAULT_TRUNCATED));
    return true;
}

static size_t body_size(const struct finding *finding)
{
    const struct extent *bytes = &finding->sighting->bytes;
    const struct sip_msg *msg = &finding->msg;
    size_t room = msg->body.p ? bytes->len - (size_t)(msg->body.p - bytes->held.p) : bytes->len;
    size_t stated =
        str_leading_u32(sip_value(msg, SIP_H_CONTENT_LENGTH), msg->body.p ? UINT32_MAX : 0);

    return MIN(room, stated);
}

void finding_judge(struct finding *finding, struct rules *rules)
{
    const struct sighting *sighting = finding->sighting;
    const struct sip_msg *msg = &finding->msg;
    size_t size = sighting->bytes.len;

    finding->limits = (struct sip_limits){
        .mtu = rules->mtu,
        .configured = rules->max_size,
        .target = sip_tighter(sip_uri_max_size(&msg->uri, sighting->transport),
                              phones_limit(&rules->phones, sighting)),
        .transport = sighting->transport,
        .ipv6 = !ip_is_v4(&sighting->ends.to),
    };
    finding->limit = sip_limit(&finding->limits);
    finding->after = finding->malformed ? size : forecast_size(sighting, msg, rules->passes);
    finding->standing = size > finding->limit             ? OVERSIZED
                        : finding->after > finding->limit ? AT_RISK
                                                          : FITS;
    if (msg->is_request && msg->method == SIP_REGISTER && !finding->malformed)
        phones_learn(&rules->phones, sighting, msg);
    if (finding->standing == FITS)
        return;
    finding->body = body_size(finding);
    finding->remedies =
        finding->malformed ? 0 : forecast_remedies(sighting, msg, rules->passes, &finding->limits);
    breakdown_of_message(&finding->breakdown, msg, finding->body);
}

const char *finding_label(const struct finding *finding, char label[LABEL_SIZE])
{
    const struct sip_msg *msg = &finding->msg;
    struct str method = msg->method_name;

    if (method.len)
        method = str_range(method.p, span(&CHARS_TOKEN, method.p, str_end(method)));
    if (msg->is_request)
        g_snprintf(label, LABEL_SIZE, "%.*s", STR_FMT(method));
    else
        g_snprintf(label, LABEL_SIZE, "%u %.*s", msg->status, STR_FMT(method));
    return g_strchomp(label);
}

const char *finding_limit_name(const struct finding *finding)
{
    const struct sip_limits *limits = &finding->limits;

    if (finding->limit == limits->target)
        return "target";
    if (limits->transport != SIP_UDP)
        return "transport";
    return finding->limit == limits->configured ? "max-size" : "mtu";
}

#include "control/sip/transaction/cancel_ack.h"

#include "dataplane/sip/fields.h"

/* Those that we write ourselves; credentials; and those that ask something of the next hop. */
#define NOT_PASSED_ON                                                                             \
    (ECHOED_HEADERS | SIP_BIT(SIP_H_ROUTE) | SIP_BIT(SIP_H_RECORD_ROUTE) |                        \
     SIP_BIT(SIP_H_MAX_FORWARDS) | SIP_BIT(SIP_H_CONTENT_LENGTH) | SIP_BIT(SIP_H_AUTHORIZATION) | \
     SIP_BIT(SIP_H_PROXY_AUTHORIZATION) | SIP_BIT(SIP_H_REQUIRE) | SIP_BIT(SIP_H_PROXY_REQUIRE) | \
     SIP_BIT(SIP_H_SUPPORTED))
#define IDENTITIES                                                              \
    (SIP_BIT(SIP_H_P_ASSERTED_IDENTITY) | SIP_BIT(SIP_H_P_PREFERRED_IDENTITY) | \
     SIP_BIT(SIP_H_REMOTE_PARTY_ID))

#define NO_BODY STR("Content-Length: 0\r\n\r\n")

/* By name, and not in the order in which they stand. */
static void append_headers(GString *out, const struct sip_msg *msg, uint64_t headers)
{
    for (headers &= msg->present; headers; headers &= headers - 1)
        for (struct sip_field field = {0}; sip_next_line(msg, first_bit(headers), &field);)
            append(out, sip_field_line(msg, field));
}

GString *head_with_only(const struct sip_msg *msg, uint64_t headers)
{
    GString *out = g_string_sized_new(msg->headers_end + 2U);

    append(out, (struct str){msg->text.p, msg->headers_start});
    append_headers(out, msg, headers);
    append(out, STR("\r\n"));
    return out;
}

GString *cancel_ack_basis(const struct sip_msg *sent)
{
    GString *out = g_string_sized_new(sent->headers_end);

    append(out, sent->uri.text);
    append(out, STR(" SIP/2.0\r\nVia: "));
    append(out, sent->via.text);
    append(out, STR("\r\n"));
    append_headers(out, sent, SIP_BIT(SIP_H_ROUTE));
    return out;
}

static GString *begin(const char *method, struct str basis, const struct sip_msg *identified)
{
    GString *out = g_string_sized_new(basis.len + identified->headers_end);

    g_string_append_printf(out, "%s ", method);
    append(out, basis);
    append_headers(out, identified,
                   SIP_BIT(SIP_H_FROM) | SIP_BIT(SIP_H_TO) | SIP_BIT(SIP_H_CALL_ID));
    g_string_append_printf(out, "CSeq: %u %s\r\nMax-Forwards: 70\r\n", identified->cseq, method);
    return out;
}

GString *ack_build(struct str basis, const struct sip_msg *failure)
{
    GString *out = begin("ACK", basis, failure);

    append(out, NO_BODY);
    return out;
}

static void append_reasons(GString *out, const struct sip_msg *cancel)
{
    for (struct sip_field field = {0}; sip_next_field(cancel, &field);)
        if (str_eq_nocase(sip_field_name(cancel, field), STR("Reason")))
            append(out, sip_field_line(cancel, field));
}

GString *cancel_build(struct str basis, const struct sip_msg *invite,
                      const struct cancel_cause *cause, size_t limit)
{
    GString *out = begin("CANCEL", basis, invite);
    size_t plain = out->len;
    struct sip_msg theirs;

    if (cause->theirs.len) {
        sip_parse(cause->theirs, &theirs);
        for (struct sip_field field = {0}; sip_next_field(&theirs, &field);)
            if (!(SIP_BIT(field.id) & (NOT_PASSED_ON | (cause->hides_identity ? IDENTITIES : 0))))
                append(out, sip_field_line(&theirs, field));
        g_string_append_printf(out, "Content-Length: %zu\r\n\r\n", theirs.body.len);
        append(out, theirs.body);
        if (out->len <= limit)
            return out;
        append_reasons(g_string_truncate(out, plain), &theirs);
    } else if (cause->answered_by) {
        /* RFC 3326 §3.1: with this, a phone shows no missed call. */
        g_string_append_printf(out, "Reason: SIP;cause=%u%s\r\n", cause->answered_by,
                               cause->answered_by < 300 ? ";text=\"Call completed elsewhere\""
                                                        : "");
    }
    if (out->len + NO_BODY.len > limit)
        g_string_truncate(out, plain);
    append(out, NO_BODY);
    return out;
}

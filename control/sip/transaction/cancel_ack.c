#include "control/sip/transaction/cancel_ack.h"

#include "dataplane/sip/fields.h"

GString *cancel_ack_basis(struct str request)
{
    struct sip_msg msg;

    sip_parse(request, &msg);
    return text_copy((struct str){msg.text.p, msg.headers_end + 2U});
}

GString *cancel_ack_build(struct str request, const char *method, const struct sip_msg *response)
{
    GString *out = g_string_new(NULL);
    struct sip_msg msg;

    sip_parse(request, &msg);
    const struct sip_msg *to = response ? response : &msg;
    g_string_printf(out, "%s %.*s SIP/2.0\r\nVia: %.*s\r\n", method, STR_FMT(msg.uri.text),
                    STR_FMT(msg.via.text));
    for (struct sip_field field = {0}; sip_next_field(&msg, &field);)
        if (field.id == SIP_H_ROUTE || field.id == SIP_H_FROM || field.id == SIP_H_CALL_ID)
            append(out, sip_field_line(&msg, field));
    append(out, sip_field_line(to, to->first[SIP_H_TO]));
    g_string_append_printf(out, "CSeq: %u %s\r\nMax-Forwards: 70\r\nContent-Length: 0\r\n\r\n",
                           msg.cseq, method);
    return out;
}

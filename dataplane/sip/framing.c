#include "dataplane/sip/framing.h"

#include "dataplane/sip/lines.h"
#include "dataplane/sip/padded.h"

static enum sip_framing frame(struct str stream, const struct sip_msg *msg, size_t *size)
{
    enum sip_fault fault = msg->fault;
    bool complete = msg->body.p;

    *size = stream.len;
    if ((fault == SIP_FAULT_NOT_SIP && msg->headers_start) || fault == SIP_FAULT_LINE_END)
        return SIP_FRAME_BROKEN;
    if (!complete)
        return stream.len < SIP_MAX_HEAD ? SIP_FRAME_INCOMPLETE : SIP_FRAME_TOO_LARGE;

    struct str value = sip_value(msg, SIP_H_CONTENT_LENGTH);
    for (size_t i = 0; i < value.len; i++)
        if (!ascii_digit(value.p[i]))
            return SIP_FRAME_BROKEN;
    if (!value.len || msg->repeated & SIP_BIT(SIP_H_CONTENT_LENGTH))
        return SIP_FRAME_BROKEN;
    *size = msg->headers_end + 2UL + str_leading_u32(value, 0);
    return *size > SIP_MAX_MESSAGE ? SIP_FRAME_TOO_LARGE : SIP_FRAME_SIZED;
}

enum sip_framing sip_frame(struct str stream, struct sip_msg *msg, size_t *size)
{
    sip_parse(stream, msg);
    return frame(stream, msg, size);
}

enum sip_framing sip_frame_padded(struct str stream, struct sip_msg *msg, size_t *size)
{
    sip_parse_padded(stream, msg);
    return frame(stream, msg, size);
}

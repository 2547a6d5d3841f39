/* What marks a message as one between management nodes (draft-gibson-sip-qos-resv). */
#pragma once

#include "dataplane/sip/message.h"
#include "dataplane/sip/mime.h"

#define TUNNEL_ADVERT "application/x-tunnel-advert"
#define DOMAIN_ADVERT "application/x-reachable-domains"
/* A management node's Via branches start so. The proxy's own have no dot. */
#define DIALECT_BRANCH SIP_COOKIE ".mn."

static inline bool has_dialect_version(const struct sip_msg *msg)
{
    struct str first = str_trim((struct str){msg->text.p, msg->headers_start});
    return msg->is_request ? str_ends_nocase(first, STR(" " SIP_DIALECT))
                           : str_starts_nocase(first, STR(SIP_DIALECT " "));
}

static inline bool is_advert(const struct sip_msg *msg)
{
    if (USUALLY(msg->method != SIP_REGISTER || !msg->is_request))
        return false;
    struct str type = sip_value(msg, SIP_H_CONTENT_TYPE);
    return mime_is(type, STR(TUNNEL_ADVERT)) || mime_is(type, STR(DOMAIN_ADVERT));
}

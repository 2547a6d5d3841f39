/* What became of a traced request at this node, for its 170 to tell. */
#pragma once

#include "dataplane/sip/transport.h"

enum sip_answerer {
    SIP_ANSWERER_UNSTATED,
    SIP_ANSWERED_HERE,
    SIP_ANSWERED_BEYOND,
};

struct sip_departure {
    struct ip_addr next_hop;
    uint32_t size; /* as it left; 0 if it did not */
    uint16_t port;
    uint8_t transport;
    uint8_t answerer;
};

static inline struct sip_departure sip_departure_to(const struct sip_flow *flow, size_t size)
{
    return (struct sip_departure){flow->remote, (uint32_t)size, flow->port, flow->transport};
}

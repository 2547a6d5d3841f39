/* The size rule: which limit holds for a message as it would leave, and what a 513 says. */
#pragma once

#include "dataplane/sip/transport.h"
#include "dataplane/sip/writer.h"

/* On the Route from an outside CSS back to us: by how many bytes the request must shrink. */
#define SIP_EXCESS "excess"

enum sip_remedy {
    SIP_REMEDY_NONE,
    SIP_REMEDY_COMPACT,
    SIP_REMEDY_TCP,
    SIP_REMEDY_INDIRECT,
    SIP_REMEDY_FRAGMENT,
    SIP_REMEDY_COUNT,
};

/* What is known of the way to a target. 0 stands for no limit. */
struct sip_limits {
    uint32_t mtu;        /* of the egress or the path, in IP bytes */
    uint32_t configured; /* `max-size` of the interface or the route */
    uint32_t target;     /* the target's own */
    uint8_t transport;
    bool ipv6;
};

static inline uint32_t sip_udp_overhead(bool ipv6)
{
    return ipv6 ? 48 : 28;
}

/* The smaller of two limits, either of which may be 0 for none. */
static inline uint32_t sip_tighter(uint32_t a, uint32_t b)
{
    return min_u32(a - 1, b - 1) + 1;
}

/* The most SIP bytes that may leave in IP fragments. */
static inline uint32_t sip_fragmented_limit(const struct sip_limits *limits)
{
    /* IPv4 counts its own header in its 16-bit length; IPv6 does not. */
    return sip_tighter(limits->target, UINT16_MAX - (limits->ipv6 ? 8 : 28));
}

/* The most SIP bytes that may leave whole. A size equal to it passes. */
static inline uint32_t sip_limit(const struct sip_limits *limits)
{
    if (limits->transport != SIP_UDP)
        return sip_tighter(limits->target, SIP_MAX_MESSAGE);
    uint32_t datagram = limits->mtu ? limits->mtu - sip_udp_overhead(limits->ipv6) : 0;
    return sip_tighter(sip_tighter(datagram, limits->configured), sip_fragmented_limit(limits));
}

struct sip_measure {
    uint32_t received; /* the size as it came */
    uint32_t size;     /* as it would leave */
    uint32_t limit;
};

/* The largest request that the sender can send so that it passes. */
uint32_t sip_largest_to_send(const struct sip_measure *measure);
void sip_put_513_headers(struct writer *out, const struct sip_measure *measure);
const char *sip_remedy_name(enum sip_remedy remedy);

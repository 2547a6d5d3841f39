/* The transports, and the far end of one. */
#pragma once

#include "dataplane/sip/ip.h"

#define SIP_PORT 5060
#define SIP_TLS_PORT 5061
/* The most that any message may have, on a stream. */
#define SIP_MAX_MESSAGE (1024 * 1024)

enum sip_transport {
    SIP_UDP,
    SIP_TCP,
    SIP_TLS,
    SIP_TRANSPORT_OTHER,
    SIP_TRANSPORT_UNSTATED,
};

/* Whom a message came from, or goes to. It has no padding, so it may be compared as bytes. */
struct sip_flow {
    struct ip_addr remote;
    struct ip_addr local; /* unset: whichever address the route gives */
    uint16_t port;
    uint16_t listen_port; /* where to connect when the stream from `port` is gone; 0: `port` */
    uint8_t transport;
    uint8_t interface;
};

static inline bool sip_same_peer(const struct sip_flow *a, const struct sip_flow *b)
{
    return a->port == b->port && a->transport == b->transport && ip_eq(&a->remote, &b->remote);
}

static inline uint16_t sip_default_port(enum sip_transport transport)
{
    return transport == SIP_TLS ? SIP_TLS_PORT : SIP_PORT;
}

/* For UDP, TCP and TLS, in the upper case of a Via. */
static inline struct str sip_transport_name(enum sip_transport transport)
{
    static const char names[][4] = {"UDP", "TCP", "TLS"};
    return (struct str){names[transport], 3};
}

static inline enum sip_transport sip_transport_of(struct str name)
{
    for (enum sip_transport transport = SIP_UDP; transport <= SIP_TLS; transport++)
        if (str_eq_nocase(name, sip_transport_name(transport)))
            return transport;
    return SIP_TRANSPORT_OTHER;
}

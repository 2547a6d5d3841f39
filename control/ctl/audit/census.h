/* Counts what a capture holds, so that one with no SIP can be explained. */
#pragma once

#include "control/ctl/audit/traffic.h"

/* Its key in the JSON, its name, and why SIP might be hidden in it. */
#define PROTOCOLS(X)                                                                              \
    X(TLS, "tls", "TLS", "SIP inside TLS cannot be read. Capture it as HEP at a server instead.") \
    X(DTLS, "dtls", "DTLS", NULL)                                                                 \
    X(IPSEC, "ipsec", "IPsec", "SIP inside IPsec cannot be read. Capture where it is decrypted.") \
    X(SCTP, "sctp", "SCTP", "audit does not read SIP over SCTP.")                                 \
    X(WEBSOCKET, "websocket", "WebSocket handshake", "audit does not read SIP over WebSocket.")   \
    X(HTTP, "http", "HTTP", NULL)                                                                 \
    X(RTP, "rtp", "RTP or RTCP", NULL)                                                            \
    X(STUN, "stun", "STUN", NULL)                                                                 \
    X(DNS, "dns", "DNS", NULL)                                                                    \
    X(HEP, "hep", "HEP", NULL)                                                                    \
    X(KEEP_ALIVE, "keep_alive", "keep-alive", NULL)                                               \
    X(UDP, "udp", "other UDP", NULL)                                                              \
    X(TCP, "tcp", "other TCP", NULL)                                                              \
    X(EMPTY_TCP, "empty_tcp", "TCP with no data", NULL)                                           \
    X(ICMP, "icmp", "ICMP", NULL)                                                                 \
    X(FRAGMENT, "fragment", "IP fragment", NULL)                                                  \
    X(IP, "other_ip", "other IP", NULL)                                                           \
    X(NOT_IP, "not_ip", "not IP, such as ARP", NULL)

enum protocol {
#define X(id, key, name, hint) PROTOCOL_##id,
    PROTOCOLS(X)
#undef X
    PROTOCOL_COUNT
};

struct census {
    struct tally {
        uint64_t frames;
        /* The lower port of the first of them, and whether any had another. */
        uint16_t port;
        bool has_other_ports;
    } protocols[PROTOCOL_COUNT];
    uint64_t encapsulations[ENCAPSULATION_COUNT];
};

extern const struct census_name {
    const char *key, *name, *hint;
} protocol_names[PROTOCOL_COUNT], encapsulation_names[ENCAPSULATION_COUNT];

/* Of a packet whose headers are off, through that of UDP or TCP if it has one. */
enum protocol census_classify(const struct packet *packet);
void census_add(struct census *census, const struct packet *packet, enum protocol protocol);

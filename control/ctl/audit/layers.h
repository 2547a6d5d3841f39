/* Takes the headers off a packet. Checksums are ignored: offloading leaves them wrong. */
#pragma once

#include "control/ctl/audit/traffic.h"

/* A layer is named by its EtherType, or by one of these. */
#define LAYER_NONE 0
#define LAYER_UNKNOWN_LINK 1

struct tcp_header {
    uint32_t seq, ack;
    bool syn, has_ack, reset;
};

/* The layer that the first byte of an IP header tells of, or LAYER_NONE. */
uint32_t layers_ip_version(const struct extent *bytes);
/* Takes off what is special to the link type. Returns the layer that follows. */
uint32_t layers_open_link(int link, struct packet *packet);
/* Takes off everything from `layer` through the next IP header. False if there is none. */
bool layers_open_ip(uint32_t layer, struct packet *packet);
/* For a whole IP payload. Returns the layer within, or LAYER_NONE if it is no tunnel. */
uint32_t layers_open_tunnel(struct packet *packet);
/* Each is false unless the payload starts with that protocol's header. */
bool layers_open_udp(struct packet *packet, struct sighting *datagram);
bool layers_open_tcp(struct packet *packet, struct tcp_header *header);

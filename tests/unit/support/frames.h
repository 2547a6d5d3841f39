/* Builds and reads Ethernet frames, sharing no code with the dataplane's own. */
#pragma once

#include "control/base/socket.h"
#include "control/base/text.h"

static const uint8_t PEER_MAC[6] = {2, 0, 0, 0, 0, 0x10};

struct datagram_spec {
    struct endpoint from, to;
    unsigned vlans; /* how many tags */
    uint32_t id;
    bool no_checksum;
};

/* "192.0.2.10:5060" or "[2001:db8::1]:5060" */
struct endpoint endpoint_at(const char *text);
/* A frame (GString) for each fragment of at most `mtu` IP bytes. */
GPtrArray *frames_build(const struct datagram_spec *spec, struct str payload, size_t mtu);

struct frame_view {
    struct endpoint from, to; /* the ports only in a first fragment */
    unsigned vlans;
    size_t ip_size;
    size_t offset;
    bool more;
    struct str data; /* after the IP headers */
};

/* False if the frame is no sound IP packet of UDP. */
bool frame_view_read(struct str frame, struct frame_view *view);
/* `datagram` starts with the UDP header. */
bool udp_is_sound(const struct frame_view *view, struct str datagram);

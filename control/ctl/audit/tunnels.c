#include "control/ctl/audit/tunnels.h"

#include <linux/if_ether.h>

#include "control/ctl/audit/layers.h"

#define SHORTEST_HEADER 8

static uint32_t byte_at(const struct extent *bytes, size_t at)
{
    return extent_number(bytes, at, 1);
}

/* RFC 7348 §5. Linux's extensions add a flag for a group policy, or one for a next protocol. */
static uint32_t pull_vxlan(struct packet *packet)
{
    enum {
        POLICY = 0x80,
        NETWORK = 0x08,
        NEXT_PROTOCOL = 0x04
    };
    static const uint32_t layers[] = {LAYER_NONE, ETH_P_IP, ETH_P_IPV6, ETH_P_TEB};
    uint32_t flags = byte_at(&packet->payload, 0);
    uint32_t next = byte_at(&packet->payload, 3);

    packet->ends.network = extent_number(&packet->payload, 4, 3);
    extent_pull(&packet->payload, 8);
    if ((flags & ~POLICY) == NETWORK)
        return ETH_P_TEB;
    return (flags & 0xf4) == NEXT_PROTOCOL && next < ARRAY_SIZE(layers) ? layers[next] : LAYER_NONE;
}

/* RFC 8926 §3.4: two bits of version, which is 0, and then the options' length in words. */
static uint32_t pull_geneve(struct packet *packet)
{
    uint32_t words = byte_at(&packet->payload, 0);
    uint32_t layer = extent_number(&packet->payload, 2, 2);

    packet->ends.network = extent_number(&packet->payload, 4, 3);
    if (layer != ETH_P_TEB && layer != ETH_P_IP && layer != ETH_P_IPV6 && layer != ETH_P_MPLS_UC)
        return LAYER_NONE;
    return words < 64 && extent_pull(&packet->payload, 8 + 4 * words) ? layer : LAYER_NONE;
}

/* Version 1; a frame that was received or is to be sent; Ethernet; and tags up to an end. */
static uint32_t pull_tzsp(struct packet *packet)
{
    enum {
        TAG_PADDING,
        TAG_END
    };
    struct extent *bytes = &packet->payload;

    if ((extent_number(bytes, 0, 4) & ~0x10000U) != 0x01000001)
        return LAYER_NONE;
    /* It is a copy that came in fragments, if any did. */
    packet->fragments = 0;
    extent_pull(bytes, 4);
    while (bytes->held.len >= 2 && byte_at(bytes, 0) != TAG_END)
        if (!extent_pull(bytes, byte_at(bytes, 0) == TAG_PADDING ? 1 : 2 + byte_at(bytes, 1)))
            return LAYER_NONE;
    return extent_pull(bytes, 1) ? ETH_P_TEB : LAYER_NONE;
}

/* 3GPP TS 29.281 §5.1 and §5.2.1. An extension starts with its length, and ends with a type. */
static uint32_t pull_gtp(struct packet *packet)
{
    enum {
        VERSION_1 = 0x30,
        OPTIONAL_FIELDS = 0x07,
        EXTENSION = 0x04,
        G_PDU = 255
    };
    struct extent *bytes = &packet->payload;
    uint32_t flags = byte_at(bytes, 0);

    if ((flags & 0xf0) != VERSION_1 || byte_at(bytes, 1) != G_PDU)
        return LAYER_NONE;
    for (size_t size = flags & OPTIONAL_FIELDS ? 12 : 8; size && size < bytes->held.len;) {
        bool more = flags & EXTENSION && byte_at(bytes, size - 1);
        extent_pull(bytes, size);
        if (!more)
            return layers_ip_version(bytes);
        size = 4 * (size_t)byte_at(bytes, 0);
    }
    return LAYER_NONE;
}

static const struct tunnel {
    enum encapsulation kind;
    uint32_t (*pull)(struct packet *packet);
    uint16_t ports[3];
} tunnels[] = {
    {IN_VXLAN, pull_vxlan, {4789, 4790, 8472}},
    {IN_GENEVE, pull_geneve, {6081}},
    {IN_TZSP, pull_tzsp, {37008}},
    {IN_GTP_U, pull_gtp, {2152}},
};

static bool is_on_its_port(const struct tunnel *tunnel, const struct ends *ends)
{
    for (size_t i = 0; i < ARRAY_SIZE(tunnel->ports) && tunnel->ports[i]; i++)
        if (ends->to_port == tunnel->ports[i])
            return true;
    return false;
}

uint32_t tunnels_open(struct packet *packet)
{
    if (packet->payload.held.len < SHORTEST_HEADER)
        return LAYER_NONE;
    for (const struct tunnel *tunnel = tunnels; tunnel < tunnels + ARRAY_SIZE(tunnels); tunnel++) {
        struct packet inner = *packet;
        uint32_t layer = tunnel->pull(&inner);
        struct packet probe = inner;

        if (layer && (is_on_its_port(tunnel, &packet->ends) || layers_open_ip(layer, &probe))) {
            *packet = inner;
            packet->within |= 1U << tunnel->kind;
            return layer;
        }
    }
    return LAYER_NONE;
}

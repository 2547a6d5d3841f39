#include "control/ctl/audit/layers.h"

#include <linux/if_ether.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pcap/dlt.h>

#include "control/ctl/audit/tunnels.h"

/* Files have this number for what libpcap calls DLT_RAW. */
#define LINKTYPE_RAW 101
/* The EtherType of PPP, which Linux has no name for. */
#define LAYER_PPP 0x880b

/* Takes off a header of `size` bytes that has the next layer's EtherType at `at`. */
static uint32_t pull_typed(struct extent *bytes, size_t size, size_t at)
{
    struct extent header = *bytes;
    uint32_t type = extent_pull(bytes, size) ? extent_number(&header, at, 2) : LAYER_NONE;

    return type == LAYER_UNKNOWN_LINK ? LAYER_NONE : type;
}

uint32_t layers_ip_version(const struct extent *bytes)
{
    uint32_t version = bytes->held.len ? extent_number(bytes, 0, 1) >> 4 : 0;

    return version == 4 ? ETH_P_IP : version == 6 ? ETH_P_IPV6 : LAYER_NONE;
}

uint32_t layers_open_link(int link, struct packet *packet)
{
    struct extent *bytes = &packet->payload;

    switch (link) {
    case DLT_EN10MB:
        return ETH_P_TEB;
    case DLT_LINUX_SLL:
        return pull_typed(bytes, 16, 14);
    case DLT_LINUX_SLL2:
        return pull_typed(bytes, 20, 0);
    case DLT_RAW:
    case LINKTYPE_RAW:
    case DLT_IPV4:
    case DLT_IPV6:
        return layers_ip_version(bytes);
    case DLT_NULL:
    case DLT_LOOP:
        return extent_pull(bytes, 4) ? layers_ip_version(bytes) : LAYER_NONE;
    case DLT_PPP:
    case DLT_PPP_SERIAL:
        return LAYER_PPP;
    case DLT_PPP_ETHER:
        return ETH_P_PPP_SES;
    default:
        return LAYER_UNKNOWN_LINK;
    }
}

/* RFC 1661 §6.5 and §6.6: the address, the control and a leading zero may each be left out. */
static uint32_t pull_ppp(struct extent *bytes)
{
    if (str_starts(bytes->held, STR("\xff\x03")))
        extent_pull(bytes, 2);
    if (str_starts(bytes->held, STR("\0")))
        extent_pull(bytes, 1);
    bool is_ip = str_starts(bytes->held, STR("\x21")) || str_starts(bytes->held, STR("\x57"));
    return is_ip && extent_pull(bytes, 1) ? layers_ip_version(bytes) : LAYER_NONE;
}

static uint32_t pull_layer(uint32_t layer, struct extent *bytes)
{
    const struct extent header = *bytes;

    switch (layer) {
    case ETH_P_TEB:
        return pull_typed(bytes, 14, 12);
    case ETH_P_8021Q:
    case ETH_P_8021AD:
    case ETH_P_QINQ1:
        return pull_typed(bytes, 4, 2);
    case ETH_P_PPP_SES:
        return extent_pull(bytes, 6) ? LAYER_PPP : LAYER_NONE;
    case LAYER_PPP:
        return pull_ppp(bytes);
    case ETH_P_MPLS_UC:
        if (!extent_pull(bytes, 4))
            return LAYER_NONE;
        return extent_number(&header, 2, 1) & 1 ? layers_ip_version(bytes) : ETH_P_MPLS_UC;
    case ETH_P_ERSPAN:
        return extent_pull(bytes, 8) ? ETH_P_TEB : LAYER_NONE;
    case ETH_P_ERSPAN2:
        return extent_pull(bytes, 12) &&
                       extent_pull(bytes, extent_number(&header, 11, 1) & 1 ? 8 : 0)
                   ? ETH_P_TEB
                   : LAYER_NONE;
    default:
        return LAYER_NONE;
    }
}

static bool pull_ipv4(struct packet *packet)
{
    const struct extent header = packet->payload;

    if (header.held.len < 20)
        return false;
    size_t size = (extent_number(&header, 0, 1) & 15) * 4;
    uint32_t total = extent_number(&header, 2, 2);
    /* Segmentation offload leaves the length at 0. */
    if (total)
        extent_limit(&packet->payload, total);
    packet->fragment_id = extent_number(&header, 4, 2);
    packet->more_fragments = extent_number(&header, 6, 2) & 0x2000;
    packet->fragment_offset = (extent_number(&header, 6, 2) & 0x1fff) * 8;
    packet->protocol = (uint8_t)extent_number(&header, 9, 1);
    packet->ends =
        (struct ends){ip_from_wire(header.held.p + 12, true),
                      ip_from_wire(header.held.p + 16, true), .network = packet->ends.network};
    return size >= 20 && extent_pull(&packet->payload, size);
}

/* RFC 8200 §4, and RFC 4302. It stops at a header that is not held. */
static void pull_extensions(struct packet *packet)
{
    while (packet->payload.held.len >= 8) {
        uint32_t next = extent_number(&packet->payload, 0, 1);
        uint32_t length = extent_number(&packet->payload, 1, 1);
        bool is_option = packet->protocol == IPPROTO_HOPOPTS ||
                         packet->protocol == IPPROTO_ROUTING || packet->protocol == IPPROTO_DSTOPTS;

        if ((!is_option && packet->protocol != IPPROTO_AH) ||
            !extent_pull(&packet->payload, is_option ? 8 * (length + 1) : 4 * (length + 2)))
            return;
        packet->protocol = (uint8_t)next;
    }
}

static bool pull_ipv6(struct packet *packet)
{
    struct extent header = packet->payload;

    if (!extent_pull(&packet->payload, 40))
        return false;
    if (extent_number(&header, 4, 2))
        extent_limit(&packet->payload, extent_number(&header, 4, 2));
    packet->protocol = (uint8_t)extent_number(&header, 6, 1);
    packet->ends =
        (struct ends){ip_from_wire(header.held.p + 8, false),
                      ip_from_wire(header.held.p + 24, false), .network = packet->ends.network};
    packet->more_fragments = false;
    packet->fragment_offset = 0;
    pull_extensions(packet);

    header = packet->payload;
    if (packet->protocol == IPPROTO_FRAGMENT && extent_pull(&packet->payload, 8)) {
        packet->protocol = (uint8_t)extent_number(&header, 0, 1);
        packet->fragment_offset = extent_number(&header, 2, 2) & ~7U;
        packet->more_fragments = extent_number(&header, 2, 2) & 1;
        packet->fragment_id = extent_number(&header, 4, 4);
    }
    return true;
}

bool layers_open_ip(uint32_t layer, struct packet *packet)
{
    while (layer && layer != ETH_P_IP && layer != ETH_P_IPV6)
        layer = pull_layer(layer, &packet->payload);
    if (!layer || layer != layers_ip_version(&packet->payload))
        return false;
    return layer == ETH_P_IP ? pull_ipv4(packet) : pull_ipv6(packet);
}

/* RFC 2784, RFC 2890, and RFC 2637 §4.1. Each of these flags adds a word. */
static uint32_t pull_gre(struct extent *bytes)
{
    enum {
        CHECKSUM = 0x8000,
        KEY = 0x2000,
        SEQUENCE = 0x1000,
        ACKNOWLEDGMENT = 0x0080
    };
    uint32_t flags = bytes->held.len >= 2 ? extent_number(bytes, 0, 2) : 0;
    int words = 1 + __builtin_popcount(flags & (CHECKSUM | KEY | SEQUENCE | ACKNOWLEDGMENT));
    uint32_t layer = pull_typed(bytes, 4 * (size_t)words, 2);

    /* ERSPAN's first type has no header of its own. */
    return layer == ETH_P_ERSPAN && !(flags & SEQUENCE) ? ETH_P_TEB : layer;
}

static uint32_t open_udp_tunnel(struct packet *packet)
{
    struct packet inner = *packet;
    struct sighting datagram;
    uint32_t layer = layers_open_udp(&inner, &datagram) ? tunnels_open(&inner) : LAYER_NONE;

    if (layer)
        *packet = inner;
    return layer;
}

uint32_t layers_open_tunnel(struct packet *packet)
{
    pull_extensions(packet);
    switch (packet->protocol) {
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        packet->within |= 1U << IN_IP;
        return layers_ip_version(&packet->payload);
    case IPPROTO_GRE:
        packet->within |= 1U << IN_GRE;
        return pull_gre(&packet->payload);
    default:
        return open_udp_tunnel(packet);
    }
}

static void read_ports(struct packet *packet)
{
    packet->ends.from_port = (uint16_t)extent_number(&packet->payload, 0, 2);
    packet->ends.to_port = (uint16_t)extent_number(&packet->payload, 2, 2);
}

bool layers_open_udp(struct packet *packet, struct sighting *datagram)
{
    if (packet->protocol != IPPROTO_UDP || packet->payload.held.len < 8)
        return false;
    uint32_t length = extent_number(&packet->payload, 4, 2);

    read_ports(packet);
    if (length)
        extent_limit(&packet->payload, length);
    bool opened = extent_pull(&packet->payload, 8);
    *datagram =
        (struct sighting){packet->frame, packet->payload, packet->ends, SIP_UDP, packet->fragments};
    return opened;
}

bool layers_open_tcp(struct packet *packet, struct tcp_header *header)
{
    struct extent *bytes = &packet->payload;

    if (packet->protocol != IPPROTO_TCP || bytes->held.len < 14)
        return false;
    size_t size = (extent_number(bytes, 12, 1) >> 4) * 4;
    uint32_t flags = extent_number(bytes, 13, 1);

    read_ports(packet);
    *header = (struct tcp_header){extent_number(bytes, 4, 4), extent_number(bytes, 8, 4),
                                  flags & TH_SYN, flags & TH_ACK, flags & TH_RST};
    extent_skip(bytes, size);
    return size >= 20;
}

#include "dataplane/net/kernel_class.h"

#include <netinet/in.h>

#define PROTOCOL_OSPF 89
#define PROTOCOL_VRRP 112

static bool keeps_link_up(uint8_t protocol, struct str payload)
{
    uint8_t type = payload.len ? (uint8_t)payload.p[0] : 0;

    return protocol == PROTOCOL_VRRP || protocol == PROTOCOL_OSPF || protocol == IPPROTO_IGMP ||
           (protocol == IPPROTO_ICMPV6 && ((type >= 130 && type <= 137) || type == 143));
}

struct kernel_frame kernel_frame_read(struct str packet, const struct api_interface *interface)
{
    uint16_t type = read_be16(packet.p);
    const uint8_t *ip = (const uint8_t *)packet.p + 2;
    struct kernel_frame frame = {type == RTE_ETHER_TYPE_ARP ? KERNEL_LINK : KERNEL_OTHER};
    bool v4 = type == RTE_ETHER_TYPE_IPV4;

    packet = str_skip(packet, 2);
    if ((!v4 && type != RTE_ETHER_TYPE_IPV6) || packet.len < (v4 ? 20 : 48) ||
        (v4 && read_be16(ip + 6) & RTE_IPV4_HDR_OFFSET_MASK))
        return frame;
    uint8_t protocol = ip[v4 ? 9 : 6];
    size_t header = v4 ? 4UL * (ip[0] & 15) : 40;
    /* Multicast listener reports come behind one. */
    if (!v4 && protocol == IPPROTO_HOPOPTS) {
        protocol = ip[40];
        header += 8 + 8UL * ip[41];
    }
    struct str payload = header < packet.len ? str_skip(packet, header) : STR_NONE;

    if (keeps_link_up(protocol, payload)) {
        frame.class = KERNEL_LINK;
    } else if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6) {
        frame.class = KERNEL_ICMP;
    } else if (protocol == IPPROTO_TCP && payload.len >= sizeof(struct rte_tcp_hdr)) {
        uint16_t port = read_be16(payload.p + 2);
        bool opens = (payload.p[13] & (RTE_TCP_SYN_FLAG | RTE_TCP_ACK_FLAG)) == RTE_TCP_SYN_FLAG;
        frame = (struct kernel_frame){opens ? KERNEL_OPENING : KERNEL_CONNECTED,
                                      port == interface->ports[0] || port == interface->ports[1],
                                      ip_from_wire(ip + (v4 ? 12 : 8), v4)};
    }
    return frame;
}

/*
 * The recogniser for frames. It takes a whole, sound UDP datagram for the SIP port, with no IP
 * option and no extension header, and declines all else, which is for frame.h to tell apart.
 */
#pragma once

#include "dataplane/net/checksum.h"
#include "dataplane/net/frame.h"

/* These two return how much follows the IP header, or 0, and add to the pseudo-header's sum. */
ALWAYS_INLINE size_t usual_ipv4(const char *ip, size_t room, const struct rte_mbuf *mbuf,
                                struct sip_flow *source, uint64_t *sum)
{
    const uint32_t fragment_and_protocol = 0x3fff00ff;
    size_t total = read_be16(ip + 2);
    uint8_t first = (uint8_t)ip[12];

    *sum = checksum_words(ip + 12, 2);
    if (RARELY(*ip != 0x45 ||
               (load_bytes(ip + 6, 4) & htobe32(fragment_and_protocol)) != htobe32(IPPROTO_UDP) ||
               total > room || total < 20 || !ip_octet_is_of_peer(first)))
        return 0;
    if (!ip_sum_is_vouched_for(mbuf) &&
        RARELY(checksum_fold(*sum + checksum_words(ip, 3)) != 0xffff))
        return 0;
    source->remote = ip_from_wire(ip + 12, true);
    source->local = ip_from_wire(ip + 16, true);
    return total - 20;
}

ALWAYS_INLINE size_t usual_ipv6(const char *ip, size_t room, struct sip_flow *source, uint64_t *sum)
{
    size_t len = read_be16(ip + 4);

    *sum = checksum_words(ip + 8, 8);
    source->remote = ip_from_wire(ip + 8, false);
    source->local = ip_from_wire(ip + 24, false);
    return (uint8_t)*ip >> 4 == 6 && ip[6] == IPPROTO_UDP && 40 + len <= room && ip[8] && ip[24] &&
                   ip_is_peer(&source->remote)
               ? len
               : 0;
}

/* Returns its payload, which is padded; or nothing. */
ALWAYS_INLINE struct str frame_recognise(const struct rte_mbuf *mbuf, const struct ports *ports,
                                         const struct port *port, const struct network *network,
                                         struct sip_flow *source, uint8_t *tags_len)
{
    const char *start = rte_pktmbuf_mtod(mbuf, const char *);
    uint8_t interface = port->plain_interface;
    size_t tags = 0;
    size_t len;
    uint64_t sum;

    if (RARELY(mbuf->nb_segs != 1 || rte_pktmbuf_tailroom(mbuf) < PADDING ||
               mbuf->data_len < RTE_ETHER_HDR_LEN + 8))
        return STR_NONE;
    for (; is_vlan(read_be16(start + MACS + tags)) && tags < 8; tags += 4)
        ;
    if (tags)
        interface = ports_interface_of(ports, port, (const uint8_t *)start + MACS, tags);
    uint16_t type = read_be16(start + MACS + tags);
    const char *udp = start + RTE_ETHER_HDR_LEN + tags;
    size_t room = mbuf->data_len - RTE_ETHER_HDR_LEN - tags;
    if (USUALLY(type == RTE_ETHER_TYPE_IPV4)) {
        len = usual_ipv4(udp, room, mbuf, source, &sum);
        udp += 20;
    } else if (type == RTE_ETHER_TYPE_IPV6) {
        len = usual_ipv6(udp, room, source, &sum);
        udp += 40;
    } else {
        return STR_NONE;
    }
    if (RARELY(len < UDP_HEADER || read_be16(udp + 4) != len || interface == API_NO_INTERFACE ||
               read_be16(udp + 2) != ports_udp_port(ports, interface) || !read_be16(udp) ||
               !network_local(network, &source->local)))
        return STR_NONE;
    source->port = read_be16(udp);
    source->listen_port = 0;
    source->transport = SIP_UDP;
    source->interface = interface;
    *tags_len = (uint8_t)tags;
    if (!udp_sum_is_vouched_for(mbuf) &&
        RARELY(USUALLY(read_be16(udp + 6))
                   ? checksum_fold(sum + htobe32(IPPROTO_UDP << 16 | (uint32_t)len) +
                                   sum_of_words(udp, len, true)) != 0xffff
                   : type != RTE_ETHER_TYPE_IPV4))
        return STR_NONE;
    return (struct str){udp + UDP_HEADER, len - UDP_HEADER};
}

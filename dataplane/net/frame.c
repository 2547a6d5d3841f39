#include "dataplane/net/frame.h"

#include <netinet/in.h>
#include <rte_net.h>

#include "dataplane/net/checksum.h"

static enum verdict read_ipv4(struct frame *frame, struct str packet, bool vouched,
                              const struct network *network)
{
    const uint8_t *ip = (const uint8_t *)packet.p;

    if (packet.len < 20 || ip[0] >> 4 != 4)
        return VERDICT_BAD_FRAME;
    frame->source.local = ip_from_wire(ip + 16, true);
    if (ip[9] != IPPROTO_UDP || !network_local(network, &frame->source.local))
        return VERDICT_TO_KERNEL;

    /* The length is the IP header's, since a short frame is padded. */
    size_t header = 4UL * (ip[0] & 15);
    size_t total = read_be16(ip + 2);
    if (header < 20 || total < header || total > packet.len)
        return VERDICT_BAD_FRAME;
    if (!vouched &&
        checksum_fold(checksum_words(ip, 5) + checksum_words(ip + 20, header / 4 - 5)) != 0xffff)
        return VERDICT_BAD_CHECKSUM;
    frame->source.remote = ip_from_wire(ip + 12, true);
    frame->payload = (struct str){packet.p + header, total - header};

    uint16_t fragment = read_be16(ip + 6);
    if (!(fragment & (RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK)))
        return VERDICT_NONE;
    frame->more_fragments = fragment & RTE_IPV4_HDR_MF_FLAG;
    frame->fragment_offset = (uint16_t)(8 * (fragment & RTE_IPV4_HDR_OFFSET_MASK));
    frame->fragment_id = read_be16(ip + 4);
    return VERDICT_FRAGMENT_HELD;
}

static enum verdict read_ipv6(struct frame *frame, struct str packet, const struct network *network)
{
    const uint8_t *ip = (const uint8_t *)packet.p;

    if (packet.len < 40 || ip[0] >> 4 != 6 || read_be16(ip + 4) > packet.len - 40)
        return VERDICT_BAD_FRAME;
    frame->source.remote = ip_from_wire(ip + 8, false);
    frame->source.local = ip_from_wire(ip + 24, false);
    if (ip_is_v4(&frame->source.remote) || ip_is_v4(&frame->source.local))
        return VERDICT_BAD_SOURCE;
    if (!network_local(network, &frame->source.local))
        return VERDICT_TO_KERNEL;

    struct str rest = {packet.p + 40, read_be16(ip + 4)};
    uint8_t next = ip[6];
    uint16_t fragment = 0;
    while (!fragment &&
           (next == IPPROTO_HOPOPTS || next == IPPROTO_DSTOPTS || next == IPPROTO_FRAGMENT)) {
        const uint8_t *header = (const uint8_t *)rest.p;
        size_t size = rest.len < 8 || next == IPPROTO_FRAGMENT ? 8 : 8 + 8UL * header[1];
        if (size > rest.len)
            return VERDICT_BAD_FRAME;
        if (next == IPPROTO_FRAGMENT) {
            fragment = read_be16(header + 2) & (RTE_IPV6_EHDR_FO_MASK | RTE_IPV6_EHDR_MF_MASK);
            frame->fragment_id = read_be32(header + 4);
        }
        next = header[0];
        rest = str_skip(rest, size);
    }
    if (next != IPPROTO_UDP)
        return VERDICT_TO_KERNEL;
    frame->payload = rest;
    frame->more_fragments = fragment & RTE_IPV6_EHDR_MF_MASK;
    frame->fragment_offset = fragment & RTE_IPV6_EHDR_FO_MASK;
    return fragment ? VERDICT_FRAGMENT_HELD : VERDICT_NONE;
}

enum verdict frame_read_ip(struct frame *frame, const struct rte_mbuf *mbuf,
                           const struct ports *ports, const struct port *port,
                           const struct network *network)
{
    struct str rest = {rte_pktmbuf_mtod(mbuf, const char *), mbuf->data_len};

    if (rest.len < RTE_ETHER_HDR_LEN || mbuf->nb_segs != 1)
        return VERDICT_BAD_FRAME;
    rest = str_skip(rest, 2UL * RTE_ETHER_ADDR_LEN);
    const uint8_t *tags = (const uint8_t *)rest.p;
    uint8_t tags_len = 0;
    for (; is_vlan(read_be16(rest.p)) && tags_len < 8; tags_len += 4) {
        if (rest.len < 6)
            return VERDICT_BAD_FRAME;
        rest = str_skip(rest, 4);
    }
    frame->tags_len = tags_len;
    frame->padded = rte_pktmbuf_tailroom(mbuf) >= PADDING;
    frame->source.transport = SIP_UDP;
    frame->source.listen_port = 0;
    frame->source.interface =
        tags_len ? ports_interface_of(ports, port, tags, tags_len) : port->plain_interface;
    if (frame->source.interface == API_NO_INTERFACE)
        return VERDICT_UNKNOWN_VLAN;
    frame->sip_port = ports_udp_port(ports, frame->source.interface);

    uint16_t type = read_be16(rest.p);
    if (type == RTE_ETHER_TYPE_IPV4)
        return read_ipv4(frame, str_skip(rest, 2), ip_sum_is_vouched_for(mbuf), network);
    if (type == RTE_ETHER_TYPE_IPV6)
        return read_ipv6(frame, str_skip(rest, 2), network);
    return VERDICT_TO_KERNEL;
}

static enum verdict check_udp_sum(const struct frame *frame, const char *udp, uint16_t length)
{
    const struct sip_flow *source = &frame->source;
    uint16_t given;

    memcpy(&given, udp + 6, sizeof(given));
    /* RFC 768 lets IPv4 go without; RFC 8200 §8.1 does not let IPv6. */
    if (!given)
        return ip_is_v4(&source->remote) ? VERDICT_NONE : VERDICT_BAD_CHECKSUM;
    uint64_t pseudo = checksum_udp_pseudo_header(&source->remote, &source->local, length,
                                                 ip_is_v4(&source->remote));
    if (checksum_fold(pseudo + sum_of_words(udp, length, frame->padded)) == 0xffff)
        return VERDICT_NONE;
    return given == checksum_fold(pseudo) ? VERDICT_UNFINISHED_CHECKSUM : VERDICT_BAD_CHECKSUM;
}

enum verdict frame_read_udp(struct frame *frame, bool vouched)
{
    const char *udp = frame->payload.p;

    if (frame->payload.len < 8)
        return VERDICT_BAD_FRAME;
    if (read_be16(udp + 2) != frame->sip_port)
        return VERDICT_TO_KERNEL;
    uint16_t length = read_be16(udp + 4);
    if (length < 8 || length > frame->payload.len)
        return VERDICT_BAD_FRAME;
    frame->source.port = read_be16(udp);
    frame->payload = (struct str){udp + 8, length - 8U};
    if (!frame->source.port || !ip_is_peer(&frame->source.remote))
        return VERDICT_BAD_SOURCE;

    return vouched ? VERDICT_NONE : check_udp_sum(frame, udp, length);
}

void frame_finish_checksum(struct rte_mbuf *mbuf)
{
    struct rte_net_hdr_lens lens = {0};

    if ((mbuf->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) != RTE_MBUF_F_RX_L4_CKSUM_NONE)
        return;
    uint32_t type =
        rte_net_get_ptype(mbuf, &lens, RTE_PTYPE_L2_MASK | RTE_PTYPE_L3_MASK | RTE_PTYPE_L4_MASK) &
        RTE_PTYPE_L4_MASK;
    size_t start = (size_t)lens.l2_len + lens.l3_len;
    char *header = rte_pktmbuf_mtod_offset(mbuf, char *, start);
    /* The field has the sum of the pseudo-header so far. */
    if (type == RTE_PTYPE_L4_UDP && start + UDP_HEADER <= mbuf->data_len) {
        checksum_finish_udp(header, mbuf->data_len - start, false);
    } else if (type == RTE_PTYPE_L4_TCP && start + sizeof(struct rte_tcp_hdr) <= mbuf->data_len) {
        uint16_t sum = ~checksum_fold(checksum_sum(header, mbuf->data_len - start));
        memcpy(header + offsetof(struct rte_tcp_hdr, cksum), &sum, sizeof(sum));
    }
}

#include "dataplane/net/udp.h"

#include <netinet/in.h>

#include "dataplane/net/checksum.h"
#include "dataplane/net/reassembly.h"

#define HOP_LIMIT 64
#define IPV6_FRAGMENT_HEADER 8

/* One packet of a datagram. */
struct packet {
    const struct path *path;
    const struct sip_flow *flow;
    const struct ports *ports;
    bool v4;
    uint32_t len; /* after the IP headers */
    bool fragment, more;
    uint32_t offset, id;
};

static inline char *put_ipv4(char *ip, const struct packet *packet)
{
    uint16_t total = (uint16_t)(20 + packet->len);
    uint32_t id = packet->fragment ? packet->id & 0xffff : path_ipv4_id(packet->path->mark, total);
    uint32_t flags = !packet->fragment
                         ? RTE_IPV4_HDR_DF_FLAG
                         : packet->offset / 8 | (packet->more ? RTE_IPV4_HDR_MF_FLAG : 0);
    rte_be32_t words[5] = {rte_cpu_to_be_32(0x45000000U | total),
                           rte_cpu_to_be_32(id << 16 | flags),
                           RTE_BE32(HOP_LIMIT << 24 | IPPROTO_UDP << 16)};

    memcpy(&words[3], packet->flow->local.bytes + 12, 4);
    memcpy(&words[4], packet->flow->remote.bytes + 12, 4);
    uint16_t sum = ~checksum_fold(checksum_words(words, 5));
    for (size_t i = 0; i < ARRAY_SIZE(words); i++)
        memcpy(ip + 4 * i, &words[i], sizeof(words[i]));
    memcpy(ip + 10, &sum, sizeof(sum));
    return ip + 20;
}

static inline char *put_ipv6(char *ip, const struct packet *packet)
{
    write_be32(ip, 6U << 28 | path_flow_label(packet->path->mark));
    write_be16(ip + 4, (uint16_t)(packet->len + (packet->fragment ? IPV6_FRAGMENT_HEADER : 0)));
    ip[6] = packet->fragment ? IPPROTO_FRAGMENT : IPPROTO_UDP;
    ip[7] = HOP_LIMIT;
    memcpy(ip + 8, &packet->flow->local, 16);
    memcpy(ip + 24, &packet->flow->remote, 16);
    if (!packet->fragment)
        return ip + 40;
    write_be32(ip + 40, IPPROTO_UDP << 24 | packet->offset | packet->more);
    write_be32(ip + 44, packet->id);
    return ip + 40 + IPV6_FRAGMENT_HEADER;
}

/* Writes the link and IP headers. Returns where the `len` bytes after them go. */
static inline char *begin_packet(struct rte_mbuf *mbuf, const struct packet *packet)
{
    const struct path *path = packet->path;
    bool v4 = packet->v4;
    char *start = rte_pktmbuf_mtod(mbuf, char *);
    char *ip = start;
    size_t link_len = path->link_len;

    if (likely(link_len)) {
        memcpy(start, path->link, sizeof(path->link));
        write_be16(start + link_len, v4 ? RTE_ETHER_TYPE_IPV4 : RTE_ETHER_TYPE_IPV6);
        ip += link_len + 2;
    }
    char *rest = v4 ? put_ipv4(ip, packet) : put_ipv6(ip, packet);
    mbuf->tx_offload = rte_mbuf_tx_offload(ip - start, rest - ip, 0, 0, 0, 0, 0);
    mbuf->pkt_len = mbuf->data_len = (uint16_t)(rest - start + packet->len);
    return rest;
}

/* The checksum is left as an offload expects it: that of the pseudo-header. */
static inline void put_udp(char *udp, size_t spare, const struct packet *packet,
                           const struct sip_splice *payload)
{
    const struct sip_flow *flow = packet->flow;
    uint16_t len = (uint16_t)packet->len;
    uint16_t sum =
        checksum_fold(checksum_udp_pseudo_header(&flow->local, &flow->remote, len, packet->v4));

    write_be16(udp, ports_udp_port(packet->ports, packet->path->interface));
    write_be16(udp + 2, flow->port);
    write_be16(udp + 4, len);
    memcpy(udp + 6, &sum, sizeof(sum));
    sip_splice_copy(payload, udp + UDP_HEADER, payload->size + spare);
}

static void emit(struct output *output, const struct path *path, const struct port *port,
                 struct rte_mbuf *mbuf, enum verdict verdict)
{
    if (likely(path->link_len))
        output_to_port(output, port, mbuf, verdict);
    else if (port->state != PORT_UP)
        output_drop_for_link(output, port, mbuf, verdict);
    else
        output_to_kernel(output, (struct kernel_item){mbuf, path->interface, true}, verdict);
}

static struct packet whole_datagram(const struct output *output, const struct path *path,
                                    const struct sip_flow *flow, bool v4,
                                    const struct sip_splice *payload)
{
    return (struct packet){.path = path,
                           .flow = flow,
                           .ports = output->ports,
                           .v4 = v4,
                           .len = UDP_HEADER + (uint32_t)payload->size};
}

static RARE void send_fragments(struct output *output, const struct path *path,
                                const struct sip_flow *flow, const struct sip_splice *payload,
                                uint32_t mtu, enum verdict verdict)
{
    struct packet packet = whole_datagram(output, path, flow, ip_is_v4(&flow->remote), payload);
    const struct port *port = output->ports->interfaces[packet.path->interface].port;
    uint32_t most = (mtu - (packet.v4 ? 20 : 48)) / 8 * 8;
    uint32_t total = packet.len;
    char datagram[MAX_DATAGRAM];

    if (payload->size > sip_fragmented_limit(&(struct sip_limits){.ipv6 = !packet.v4})) {
        count(&output->counters, VERDICT_TOO_LARGE_DROPPED);
        return;
    }
    put_udp(datagram, 0, &packet, payload);
    checksum_finish_udp(datagram, total, false);
    packet.fragment = true;
    /* A counter, so that no two in flight share it; offset by a secret, so none can be guessed. */
    do
        packet.id = ++output->fragment_id + packet.path->mark;
    while (!(uint16_t)packet.id);

    for (; packet.offset < total; packet.offset += packet.len) {
        struct rte_mbuf *mbuf = rte_pktmbuf_alloc(port->pool);
        if (!mbuf) {
            count(&output->counters, VERDICT_NO_BUFFER);
            return;
        }
        packet.len = min_u32(most, total - packet.offset);
        packet.more = packet.offset + packet.len < total;
        memcpy(begin_packet(mbuf, &packet), datagram + packet.offset, packet.len);
        emit(output, packet.path, port, mbuf, packet.more ? VERDICT_NONE : verdict);
    }
}

static RARE void send_by_kernel(struct output *output, const struct path *path,
                                struct rte_mbuf *mbuf, enum verdict verdict)
{
    checksum_finish_udp(rte_pktmbuf_mtod(mbuf, char *) + mbuf->l3_len,
                        (size_t)mbuf->data_len - mbuf->l3_len, false);
    emit(output, path, output->ports->interfaces[path->interface].port, mbuf, verdict);
}

/* With only those fields set that a port reads as it sends, and that are not set later. */
static struct rte_mbuf *take_buffer(struct output *output, struct rte_mempool *pool)
{
    struct rte_mbuf *mbuf = output->spare;

    if (likely(mbuf && mbuf->pool == pool))
        output->spare = NULL;
    else
        mbuf = rte_mbuf_raw_alloc(pool);

    if (likely(mbuf)) {
        mbuf->data_off = RTE_PKTMBUF_HEADROOM;
        mbuf->ol_flags = 0;
        mbuf->packet_type = 0;
    }
    return mbuf;
}

ALWAYS_INLINE void send_whole(struct output *output, struct packet packet,
                              const struct sip_splice *payload, enum verdict verdict)
{
    const struct port *port = output->ports->interfaces[packet.path->interface].port;
    struct rte_mbuf *mbuf = take_buffer(output, port->pool);

    if (unlikely(!mbuf)) {
        count(&output->counters, VERDICT_NO_BUFFER);
        return;
    }
    char *udp = begin_packet(mbuf, &packet);
    put_udp(udp, rte_pktmbuf_tailroom(mbuf), &packet, payload);
    if (likely(packet.path->link_len))
        output_datagram(output, port, mbuf, (struct datagram){udp, packet.len}, packet.v4, verdict);
    else
        send_by_kernel(output, packet.path, mbuf, verdict);
}

/* Each family has its own copy of the code, which then has no test of it. */
FLAT void udp_send(struct output *output, const struct path *path, const struct sip_flow *flow,
                   const struct sip_splice *payload, uint32_t mtu, enum verdict verdict)
{
    bool v4 = ip_is_v4(&flow->remote);

    if (v4 && likely(payload->size + sip_udp_overhead(false) <= mtu))
        send_whole(output, whole_datagram(output, path, flow, true, payload), payload, verdict);
    else if (!v4 && likely(payload->size + sip_udp_overhead(true) <= mtu))
        send_whole(output, whole_datagram(output, path, flow, false, payload), payload, verdict);
    else
        send_fragments(output, path, flow, payload, mtu, verdict);
}

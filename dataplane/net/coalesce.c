#include "dataplane/net/coalesce.h"

#include <netinet/in.h>
#include <rte_ether.h>
#include <rte_ip.h>
#include <rte_tcp.h>

#include "dataplane/net/checksum.h"

#define MOST_DATA 32768
/* Two NOPs, and the kind and the length of a timestamp: RFC 7323, appendix A. */
#define TIMESTAMP_OPTION "\1\1\10\12"
#define TIMESTAMP_SIZE 12

static bool is_v4(const struct segment *segment)
{
    return segment->tcp == RTE_ETHER_HDR_LEN + sizeof(struct rte_ipv4_hdr);
}

static char *ip_of(const struct segment *segment)
{
    return segment->frame + RTE_ETHER_HDR_LEN;
}

static struct rte_tcp_hdr *tcp_of(const struct segment *segment)
{
    return (struct rte_tcp_hdr *)(segment->frame + segment->tcp);
}

/* Both addresses. */
static struct str addresses_of(const struct segment *segment)
{
    return str_range(ip_of(segment) + (is_v4(segment) ? 12 : 8), segment->frame + segment->tcp);
}

static size_t data_size(const struct segment *segment)
{
    return (size_t)segment->end - segment->payload;
}

struct segment segment_read(char *frame, size_t len)
{
    struct segment segment = {frame};
    size_t end;

    if (len < RTE_ETHER_HDR_LEN + sizeof(struct rte_ipv4_hdr) + sizeof(struct rte_tcp_hdr))
        return segment;
    const struct rte_ipv4_hdr *v4 = (const struct rte_ipv4_hdr *)ip_of(&segment);
    const struct rte_ipv6_hdr *v6 = (const struct rte_ipv6_hdr *)v4;
    uint16_t type = be16toh(((const struct rte_ether_hdr *)frame)->ether_type);
    if (type == RTE_ETHER_TYPE_IPV4 && v4->version_ihl == RTE_IPV4_VHL_DEF &&
        v4->next_proto_id == IPPROTO_TCP &&
        !(be16toh(v4->fragment_offset) & ~RTE_IPV4_HDR_DF_FLAG) &&
        checksum_fold(checksum_words(v4, 5)) == 0xffff) {
        segment.tcp = RTE_ETHER_HDR_LEN + sizeof(*v4);
        end = RTE_ETHER_HDR_LEN + (size_t)be16toh(v4->total_length);
    } else if (type == RTE_ETHER_TYPE_IPV6 && v6->proto == IPPROTO_TCP) {
        segment.tcp = RTE_ETHER_HDR_LEN + sizeof(*v6);
        end = segment.tcp + (size_t)be16toh(v6->payload_len);
    } else {
        return segment;
    }
    const struct rte_tcp_hdr *tcp = tcp_of(&segment);
    if (end > len || end < segment.tcp + sizeof(*tcp))
        return (struct segment){frame};
    size_t header = 4UL * (tcp->data_off >> 4);
    segment.payload = (uint16_t)(segment.tcp + header);
    segment.end = (uint16_t)end;
    segment.destination =
        ip_from_wire(frame + segment.tcp - (is_v4(&segment) ? 4 : 16), is_v4(&segment));
    segment.may_join = segment.payload <= end && !(tcp->data_off & 15) &&
                       (tcp->tcp_flags & ~RTE_TCP_PSH_FLAG) == RTE_TCP_ACK_FLAG &&
                       (header == sizeof(*tcp) || (header == sizeof(*tcp) + TIMESTAMP_SIZE &&
                                                   memcmp(tcp + 1, TIMESTAMP_OPTION, 4) == 0));
    return segment;
}

uint32_t segment_flow_hash(const struct segment *segment)
{
    struct str addresses = addresses_of(segment);
    return (uint32_t)((checksum_words(addresses.p, addresses.len / 4) +
                       checksum_words(tcp_of(segment), 1)) *
                          0x9e3779b97f4a7c15 >>
                      32);
}

bool segment_follows(const struct segment *last, const struct segment *next, size_t size)
{
    const struct rte_tcp_hdr *a = tcp_of(last);
    const struct rte_tcp_hdr *b = tcp_of(next);

    if (!last->may_join || !next->may_join || last->tcp != next->tcp ||
        last->payload != next->payload)
        return false;
    int32_t acknowledged = (int32_t)(be32toh(b->recv_ack) - be32toh(a->recv_ack));
    /* The first two bytes of IP have the ECN mark. A repeated ACK tells of a loss, and must be
     * seen. */
    return memcmp(ip_of(last), ip_of(next), 2) == 0 &&
           str_eq(addresses_of(last), addresses_of(next)) && a->src_port == b->src_port &&
           a->dst_port == b->dst_port &&
           be32toh(b->sent_seq) == (uint32_t)(be32toh(a->sent_seq) + data_size(last)) &&
           (acknowledged > 0 || (acknowledged == 0 && data_size(next))) &&
           size + data_size(next) <= MOST_DATA;
}

/* Of its pseudo-header and its TCP header, as if it had `size` bytes of data. */
static uint64_t sum_of_headers(const struct segment *segment, size_t size)
{
    struct str addresses = addresses_of(segment);
    size_t header = (size_t)segment->payload - segment->tcp;

    return checksum_words(addresses.p, addresses.len / 4) +
           htobe32(IPPROTO_TCP << 16 | (uint32_t)(header + size)) +
           checksum_words(tcp_of(segment), header / 4);
}

static void set_ip_length(const struct segment *segment, size_t size)
{
    struct rte_ipv4_hdr *v4 = (struct rte_ipv4_hdr *)ip_of(segment);

    if (!is_v4(segment)) {
        ((struct rte_ipv6_hdr *)v4)->payload_len =
            htobe16((uint16_t)(segment->payload - segment->tcp + size));
        return;
    }
    v4->total_length = htobe16((uint16_t)(segment->payload - RTE_ETHER_HDR_LEN + size));
    v4->hdr_checksum = 0;
    v4->hdr_checksum = ~checksum_fold(checksum_words(v4, 5));
}

void segments_join(const struct segment *const *run, unsigned count, struct iovec *pieces)
{
    struct rte_tcp_hdr *first = tcp_of(run[0]);
    const struct rte_tcp_hdr *last = tcp_of(run[count - 1]);
    uint64_t sum = 0;
    size_t size = 0;

    for (unsigned i = 0; i < count; i++) {
        const struct segment *segment = run[i];
        uint16_t of_data = ~checksum_fold(sum_of_headers(segment, data_size(segment)));
        uint16_t from = i ? segment->payload : 0;
        /* RFC 1071 §2(B): at an odd place, its bytes change sides. */
        sum += size % 2 ? __builtin_bswap16(of_data) : of_data;
        size += data_size(segment);
        pieces[i] = (struct iovec){segment->frame + from, (size_t)segment->end - from};
    }
    first->recv_ack = last->recv_ack;
    first->rx_win = last->rx_win;
    first->tcp_flags |= last->tcp_flags;
    /* RFC 7323 §4.3: the first one's time is to be echoed. What the last one echoes is the newest.
     */
    if (run[0]->payload > run[0]->tcp + sizeof(*first))
        memcpy(run[0]->frame + run[0]->payload - 4, run[count - 1]->frame + run[0]->payload - 4, 4);
    first->cksum = 0;
    first->cksum = ~checksum_fold(sum + sum_of_headers(run[0], size));
    set_ip_length(run[0], size);
}

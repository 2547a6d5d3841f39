/* DPDK's own checksum functions are the oracle. */
#include <criterion/criterion.h>
#include <glib.h>
#include <rte_ether.h>
#include <rte_ip.h>
#include <rte_tcp.h>

#include "dataplane/net/coalesce.h"

#define IP RTE_ETHER_HDR_LEN
#define OPTIONS 12

struct spec {
    bool v6;
    uint32_t seq, ack;
    size_t size;
    uint8_t flags, option, tos;
    uint16_t port;
};

static struct segment build(char *frame, struct spec spec)
{
    struct rte_ipv4_hdr *v4 = (struct rte_ipv4_hdr *)(frame + IP);
    struct rte_ipv6_hdr *v6 = (struct rte_ipv6_hdr *)v4;
    struct rte_tcp_hdr *tcp = spec.v6 ? (void *)(v6 + 1) : (void *)(v4 + 1);
    uint8_t *options = (uint8_t *)(tcp + 1);
    uint16_t len = (uint16_t)(sizeof(*tcp) + OPTIONS + spec.size);

    ((struct rte_ether_hdr *)frame)->ether_type =
        htobe16(spec.v6 ? RTE_ETHER_TYPE_IPV6 : RTE_ETHER_TYPE_IPV4);
    *tcp = (struct rte_tcp_hdr){spec.port,         htobe16(5060), htobe32(spec.seq),
                                htobe32(spec.ack), 8 << 4,        RTE_TCP_ACK_FLAG | spec.flags,
                                (uint16_t)spec.ack};
    memcpy(options,
           (const uint8_t[OPTIONS]){1, 1, spec.option ? spec.option : 8,
                                    10, [7] = 7, [11] = (uint8_t)spec.ack},
           OPTIONS);
    for (size_t i = 0; i < spec.size; i++)
        options[OPTIONS + i] = (uint8_t)((spec.seq + i) * 31);
    if (spec.v6) {
        *v6 = (struct rte_ipv6_hdr){htobe32(6U << 28 | spec.tos << 20),
                                    htobe16(len),
                                    IPPROTO_TCP,
                                    64,
                                    {0x20, 1},
                                    {0x20, 2}};
        tcp->cksum = rte_ipv6_udptcp_cksum(v6, tcp);
    } else {
        *v4 = (struct rte_ipv4_hdr){.version_ihl = RTE_IPV4_VHL_DEF,
                                    spec.tos,
                                    htobe16(len + sizeof(*v4)),
                                    .next_proto_id = IPPROTO_TCP,
                                    .src_addr = 0x0a0200c0,
                                    .dst_addr = 0x010200c0};
        v4->hdr_checksum = rte_ipv4_cksum(v4);
        tcp->cksum = rte_ipv4_udptcp_cksum(v4, tcp);
    }
    return segment_read(frame, (size_t)((char *)tcp - frame) + len);
}

static bool joined_is_the_whole(GRand *random, bool v6, bool damaged)
{
    static char frames[8][1600];
    static char whole[16384];
    g_autoptr(GString) joined = g_string_new(NULL);
    struct segment segments[8];
    const struct segment *run[8];
    struct iovec pieces[8];
    struct spec all = {v6, UINT32_MAX - g_rand_int(random) % 4000, g_rand_int(random)};
    unsigned count = 2 + g_rand_int(random) % 7;

    for (unsigned i = 0; i < count; i++) {
        size_t size = i % 3 == 2 ? 0 : 1 + g_rand_int(random) % 1400;
        all.ack += !size;
        segments[i] =
            build(frames[i], (struct spec){v6, all.seq + (uint32_t)all.size, all.ack, size});
        cr_assert(!i || segment_follows(&segments[i - 1], &segments[i], all.size));
        run[i] = &segments[i];
        all.size += size;
    }
    struct segment expected = build(whole, all);
    /* The sender's window is not part of what is joined, and the checksum must cover it all the
     * same. */
    frames[0][segments[0].tcp + 14] ^= (char)damaged;
    segments_join(run, count, pieces);
    for (unsigned i = 0; i < count; i++)
        g_string_append_len(joined, pieces[i].iov_base, (gssize)pieces[i].iov_len);
    return str_eq((struct str){joined->str, joined->len}, (struct str){whole, expected.end});
}

Test(coalesce, makes_the_segment_that_the_sender_could_have_sent)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(16);

    for (unsigned i = 0; i < 400; i++)
        cr_assert_eq(joined_is_the_whole(random, i & 1, i & 2), !(i & 2), "case %u", i);
}

Test(coalesce, leaves_apart_what_the_kernel_must_see_for_itself)
{
    static const struct spec others[] = {
        {.seq = 101, .size = 9},
        {.seq = 100},
        {.seq = 100, .size = 9, .ack = UINT32_MAX},
        {.seq = 100, .size = 9, .flags = RTE_TCP_FIN_FLAG},
        {.seq = 100, .size = 9, .flags = RTE_TCP_RST_FLAG},
        {.seq = 100, .size = 9, .option = 5},
        {.seq = 100, .size = 9, .tos = 3},
        {.seq = 100, .size = 9, .port = 1},
    };
    char frames[2][200] = {{0}};

    for (int v6 = 0; v6 < 2; v6++) {
        struct segment first = build(frames[0], (struct spec){v6, .size = 100});
        struct segment next = build(frames[1], (struct spec){v6, 100, .size = 9});
        cr_assert(segment_follows(&first, &next, 100) && !segment_follows(&first, &next, 32768));
        for (size_t len = 0; len < next.end; len++) {
            g_autofree char *cut = g_memdup2(frames[1], len);
            cr_assert_eq(segment_read(cut, len).tcp, 0);
        }
        for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
            struct spec spec = others[i];
            spec.v6 = v6;
            next = build(frames[1], spec);
            cr_assert_not(segment_follows(&first, &next, 100), "case %zu", i);
        }
    }
}

/* Each piece of the input is a byte of flags, a byte for `number`, and what goes on the wire. */
#include "dataplane/net/icmp.h"
#include "dataplane/net/stun.h"
#include "dataplane/sip/isa.h"
#include "tests/fuzz/node.h"

#define UDP_OVER_IPV4 (RTE_PTYPE_L3_IPV4 | RTE_PTYPE_L4_UDP)
#define LONGEST_FRAME 1514
#define LONGEST_PAYLOAD 8000

enum {
    PEER = 3, /* its index */
    KIND = 3 << 2,
    SPLIT = 1 << 4, /* in fragments, whose size and order are from `number` */
    LATER = 1 << 5, /* by `number` seconds */
    ISA_SHIFT = 6,
};

enum {
    DATAGRAM = 0 << 2,
    FRAME = 1 << 2,     /* if `number` is odd, the port vouches for its checksums */
    ANSWER = 2 << 2,    /* the end of a response, whose status is from `number` */
    IN_DIALOG = 3 << 2, /* a request, less its Route */
};

static struct reassembly reassembly;

static enum verdict read_ip(struct frame *frame, const struct rte_mbuf *mbuf, unsigned side)
{
    return frame_read_ip(frame, mbuf, &rig.shared.ports, &rig.shared.ports.list[side],
                         rig.shared.tables->network);
}

/* The sanitizer cannot see the end of a frame in a real mbuf. */
static void read_in_place(struct str bytes, unsigned side, uint64_t offload)
{
    struct rte_mbuf mbuf = {.buf_addr = (void *)bytes.p,
                            .data_len = (uint16_t)bytes.len,
                            .nb_segs = 1,
                            .ol_flags = offload,
                            .packet_type = UDP_OVER_IPV4};
    struct writer answer = writer_counting();
    struct frame frame;

    icmp_learn(rig.shared.tables, bytes, rig.now, &(unsigned){1}, &(struct sip_flow){0});
    enum verdict verdict = read_ip(&frame, &mbuf, side);
    assert((verdict && verdict != VERDICT_FRAGMENT_HELD) || lies_in(frame.payload, bytes));
    if (verdict || frame_read_udp(&frame, udp_sum_is_vouched_for(&mbuf)))
        return;
    assert(lies_in(frame.payload, bytes));
    if (stun_answer(frame.payload, &frame.source, &answer))
        assert(answer.len == 28 + ip_wire_size(&frame.source.remote));
}

static void send_frame(struct str bytes, unsigned side, bool vouched)
{
    uint64_t offload = vouched ? RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_GOOD : 0;

    if (bytes.len > LONGEST_FRAME)
        return;
    read_in_place(bytes, side, offload);
    struct rte_mbuf *mbuf = rig_mbuf(side, bytes);
    mbuf->ol_flags = offload;
    mbuf->packet_type = UDP_OVER_IPV4;
    if (rte_ring_enqueue(rig.rx[side][0], mbuf) != 0)
        rte_pktmbuf_free(mbuf);
}

/* In any order, and with each fragment but the last one twice, they give the datagram. */
static void check_reassembly(const GPtrArray *fragments, unsigned side, struct str payload)
{
    static char joined[MAX_DATAGRAM];
    const struct fragment_origin origin = {.key = 1, .trusted = true};
    struct rte_mbuf *first = NULL;
    struct frame frame;

    for (guint i = 0; !first; i++) {
        struct rte_mbuf *mbuf = rig_mbuf(side, text_of(fragments->pdata[i / 2]));
        assert(read_ip(&frame, mbuf, side) == VERDICT_FRAGMENT_HELD);
        assert(reassembly_add(&reassembly, mbuf, &frame, &origin, rig.now, &first) ==
               (i % 2                         ? VERDICT_FRAGMENT_DUPLICATE
                : i / 2 + 1 == fragments->len ? VERDICT_NONE
                                              : VERDICT_FRAGMENT_HELD));
    }
    frame.payload = fragments_join(first, joined);
    assert(!frame_read_udp(&frame, 0) && str_eq(frame.payload, payload) && !reassembly.held);
    fragments_free(first);
}

static void send_datagram(struct endpoint from, struct str payload, bool split, uint32_t number)
{
    struct datagram_spec spec = rig_spec_from(from);
    unsigned side = rig_side_of(&from.addr);

    if (payload.len > LONGEST_PAYLOAD)
        return;
    spec.id = 1;
    g_autoptr(GPtrArray) frames = frames_build(&spec, payload, split ? 120 + number : 1500);
    for (guint i = 1; i < frames->len; i++) {
        void *moved = g_ptr_array_steal_index(frames, i);
        g_ptr_array_insert(frames, (gint)(number % (i + 1)), moved);
    }
    if (frames->len > 1)
        check_reassembly(frames, side, payload);
    for (guint i = 0; i < frames->len; i++)
        rig_inject(side, text_of(frames->pdata[i]));
}

static unsigned status_of(uint32_t number)
{
    static const unsigned statuses[] = {100, 170, 180, 183, 200, 302, 401, 408, 413, 481, 486, 513};

    return statuses[number % ARRAY_SIZE(statuses)];
}

static void take_piece(struct str piece)
{
    uint32_t flags = cut_number(&piece, 1);
    uint32_t number = cut_number(&piece, 1);
    struct endpoint from = node_peers[flags & PEER];
    uint32_t kind = flags & KIND;
    g_autoptr(GString) payload = kind == ANSWER      ? node_answer(status_of(number), piece, &from)
                                 : kind == IN_DIALOG ? node_follow(piece)
                                                     : text_copy(piece);

    isa_in_use = isa_supported(flags >> ISA_SHIFT) ? flags >> ISA_SHIFT : ISA_PORTABLE;
    rig.now += flags & LATER ? number * TICKS_PER_SECOND : 0;
    if (kind == FRAME)
        send_frame(piece, rig_side_of(&from.addr), number % 2);
    else
        send_datagram(from, text_of(payload), flags & SPLIT, number);
    node_run_workers();
}

void fuzz_start(void)
{
    node_start();
    if (!reassembly_init(&reassembly, 2 * MAX_FRAGMENTS_PER_DATAGRAM, 1))
        g_error("no memory for reassembly");
}

void fuzz_one(struct str input)
{
    while (input.len) {
        g_autoptr(GBytes) piece = cut_piece(&input);
        take_piece(bytes_of(piece));
    }
    node_reset();
}

#include "tests/unit/support/differ.h"

#include "dataplane/sip/isa.h"

/* All of it but the IP identification, which counts up in fragments. */
static void note_frame(GString *outcome, struct str frame, GString *sent, struct endpoint *to)
{
    struct frame_view view = {0};

    if (!frame_view_read(frame, &view))
        g_error("a frame that was sent is not sound");
    append(outcome, (struct str){frame.p, RTE_ETHER_HDR_LEN});
    append(outcome, (struct str){(const char *)&view.from.addr, sizeof(view.from.addr)});
    append(outcome, (struct str){(const char *)&view.to.addr, sizeof(view.to.addr)});
    append(outcome, view.data);
    append(sent, str_skip(view.data, view.offset ? 0 : 8));
    if (!view.offset)
        *to = view.to;
}

static GString *outcome_of(unsigned from, const GPtrArray *frames, GString *sent,
                           struct endpoint *to)
{
    GString *outcome = g_string_new(NULL);
    uint64_t counts[VERDICT_COUNT];

    g_string_truncate(sent, 0);
    for (enum verdict verdict = 0; verdict < VERDICT_COUNT; verdict++)
        counts[verdict] = rig_count(verdict);
    for (guint i = 0; i < frames->len; i++)
        rig_inject(from, text_of(frames->pdata[i]));
    rig_run();
    for (enum verdict verdict = 0; verdict < VERDICT_COUNT; verdict++)
        counts[verdict] = rig_count(verdict) - counts[verdict];
    append(outcome, (struct str){(const char *)counts, sizeof(counts)});
    for (unsigned side = ACCESS; side <= CORE; side++)
        for (struct rte_mbuf *mbuf; rte_ring_dequeue(rig.tx[side], (void **)&mbuf) == 0;
             rte_pktmbuf_free(mbuf))
            note_frame(outcome, (struct str){rte_pktmbuf_mtod(mbuf, const char *), mbuf->data_len},
                       sent, to);
    for (struct kernel_item item;
         rte_ring_dequeue_elem(rig.shared.to_kernel, &item, sizeof(item)) == 0;)
        rte_pktmbuf_free(item.mbuf);
    return outcome;
}

const char *differs_in_frames(unsigned side, const GPtrArray *frames, GString *sent,
                              struct endpoint *to)
{
    enum isa before = isa_in_use;
    const char *different = NULL;

    /* The first changes the tables, and so may fare otherwise than its repeats. */
    isa_in_use = ISA_PORTABLE;
    g_string_free(outcome_of(side, frames, sent, to), true);
    g_autoptr(GString) expected = outcome_of(side, frames, sent, to);
    for (isa_in_use = ISA_AVX2; !different && isa_in_use < ISA_COUNT && isa_supported(isa_in_use);
         isa_in_use++) {
        g_autoptr(GString) got = outcome_of(side, frames, sent, to);
        different = g_string_equal(got, expected) ? NULL : isa_name(isa_in_use);
    }
    isa_in_use = before;
    return different;
}

const char *differs_in(struct endpoint from, struct str payload, GString *sent, struct endpoint *to)
{
    struct datagram_spec spec = rig_spec_from(from);
    g_autoptr(GPtrArray) frames = frames_build(&spec, payload, 1500);

    return differs_in_frames(rig_side_of(&from.addr), frames, sent, to);
}

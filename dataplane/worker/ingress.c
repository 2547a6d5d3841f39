#include "dataplane/worker/ingress.h"

#include <rte_prefetch.h>

#include "dataplane/net/usual_frame.h"
#include "dataplane/worker/burst.h"
#include "dataplane/worker/capture.h"
#include "dataplane/worker/hand_over.h"
#include "dataplane/worker/refusal.h"
#include "dataplane/worker/spread.h"

/* How many frames ahead of the one being read their bytes are asked for. */
#define PREFETCH_AHEAD 2

#ifndef INGRESS
#define INGRESS ingress_portable
#endif

static const struct api_submit from_the_wire;

/* For what turned out not to be SIP. The kernel gets fragments as they came. */
static void dispose(struct worker *worker, struct rte_mbuf *mbuf, bool fragmented,
                    const struct frame *frame, enum verdict verdict)
{
    if (verdict != VERDICT_TO_KERNEL) {
        release(mbuf, fragmented);
        count(&worker->output.counters, verdict);
        return;
    }
    for (struct rte_mbuf *next; mbuf; mbuf = next) {
        next = fragmented ? fragments_next(mbuf) : NULL;
        hand_to_kernel(worker, mbuf, frame);
    }
}

/* The next arrival has its source and its tags already. */
ALWAYS_INLINE void arrive(struct burst *burst, const struct port *port, struct rte_mbuf *mbuf,
                          bool fragmented, struct str text, bool padded)
{
    struct arrival *arrival = burst->next;

    arrival->mbuf = mbuf;
    arrival->port = port;
    arrival->fragmented = fragmented;
    arrival->job.submit = &from_the_wire;
    burst_add(burst, text, padded);
}

static void take_udp(struct burst *burst, const struct port *port, struct rte_mbuf *mbuf,
                     bool fragmented, struct frame *frame)
{
    struct worker *worker = burst->worker;
    enum verdict verdict = frame_read_udp(frame, !fragmented && udp_sum_is_vouched_for(mbuf));

    if (!verdict) {
        burst->next->job.source = frame->source;
        burst->next->tags_len = frame->tags_len;
        arrive(burst, port, mbuf, fragmented, frame->payload, frame->padded);
        return;
    }
    if (worker->capturing && verdict != VERDICT_TO_KERNEL && verdict != VERDICT_BAD_FRAME)
        capture_datagram(worker, frame, verdict);
    if (verdict != VERDICT_TO_KERNEL)
        refusal_note_datagram(worker, &frame->source, frame->payload, verdict);
    dispose(worker, mbuf, fragmented, frame, verdict);
}

static enum verdict read_ip(struct worker *worker, const struct port *port, struct rte_mbuf *mbuf,
                            struct frame *frame)
{
    return frame_read_ip(frame, mbuf, &worker->shared->ports, port, worker->proxy.paths.network);
}

static void take_datagram(struct burst *burst, const struct port *port, struct rte_mbuf *first)
{
    struct frame frame;

    /* The address that it was sent to may have been given up since. */
    if (read_ip(burst->worker, port, first, &frame) != VERDICT_FRAGMENT_HELD) {
        dispose(burst->worker, first, true, &frame, VERDICT_FRAGMENT_INVALID);
        return;
    }
    frame.payload = fragments_join(first, burst->worker->datagram);
    frame.padded = true;
    take_udp(burst, port, first, true, &frame);
    /* There is one buffer to join fragments in. */
    burst_finish(burst);
}

static void note_fragment(struct worker *worker, const struct frame *frame, enum verdict verdict)
{
    struct sip_flow source = frame->source;

    source.port = 0;
    refusal_note_datagram(worker, &source, STR_NONE, verdict);
}

static void take_fragment(struct burst *burst, const struct port *port, struct rte_mbuf *mbuf,
                          struct frame *frame)
{
    struct worker *worker = burst->worker;
    const struct keys *keys = &worker->shared->tables->keys;
    const struct sip_flow *source = &frame->source;
    uint64_t key = fragment_key(keys, frame);
    unsigned owner = call_owner(key, worker->shared->setup->worker_count);
    struct rte_mbuf *first = NULL;

    if (!policy_allows(worker->proxy.policy, source->interface, &source->remote)) {
        note_fragment(worker, frame, VERDICT_DENIED);
        dispose(worker, mbuf, false, frame, VERDICT_DENIED);
        return;
    }
    if (owner != worker->id) {
        hand_to_worker(worker, owner, port, mbuf, false);
        return;
    }
    struct fragment_origin origin = {key, digest_source(keys, DIGEST_SOURCE, &source->remote),
                                     is_server(trust_of(&worker->proxy, source))};
    enum verdict verdict =
        reassembly_add(&worker->reassembly, mbuf, frame, &origin, worker->tick, &first);
    if (!verdict) {
        take_datagram(burst, port, first);
        return;
    }
    count(&worker->output.counters, verdict);
    note_fragment(worker, frame, verdict);
}

static RARE void take_any_frame(struct burst *burst, const struct port *port, struct rte_mbuf *mbuf)
{
    struct frame frame;
    enum verdict verdict = read_ip(burst->worker, port, mbuf, &frame);

    if (!verdict)
        take_udp(burst, port, mbuf, false, &frame);
    else if (verdict == VERDICT_FRAGMENT_HELD)
        take_fragment(burst, port, mbuf, &frame);
    else
        dispose(burst->worker, mbuf, false, &frame, verdict);
}

ALWAYS_INLINE void take_frame(struct burst *burst, const struct port *port, struct rte_mbuf *mbuf)
{
    if (!HAS_VECTORS) {
        take_any_frame(burst, port, mbuf);
        return;
    }

    const struct worker *worker = burst->worker;
    struct arrival *arrival = burst->next;
    struct str text =
        frame_recognise(mbuf, &worker->shared->ports, port, worker->proxy.paths.network,
                        &arrival->job.source, &arrival->tags_len);
    if (likely(text.p))
        arrive(burst, port, mbuf, false, text, true);
    else
        take_any_frame(burst, port, mbuf);
}

static void prefetch_bytes(const struct rte_mbuf *mbuf)
{
    const char *bytes = rte_pktmbuf_mtod(mbuf, const char *);
    const unsigned step = 8 * RTE_CACHE_LINE_SIZE;

    for (unsigned at = 0; at < mbuf->data_len; at += step)
#pragma GCC unroll 8
        for (unsigned line = 0; line < step; line += RTE_CACHE_LINE_SIZE)
            rte_prefetch0(bytes + at + line);
}

static void read_frames(struct worker *worker, const struct port *port, struct rte_mbuf **mbufs,
                        unsigned count)
{
    struct burst burst = burst_begin(worker);

    for (unsigned i = 0; i < count; i++)
        rte_prefetch0(mbufs[i]);
    if (unlikely(port->spread))
        count = spread_frames(worker, port, mbufs, count);
    for (unsigned i = 0; i < count && i < PREFETCH_AHEAD; i++)
        prefetch_bytes(mbufs[i]);
    for (struct rte_mbuf **end = mbufs + count; mbufs < end; mbufs++) {
        if (end - mbufs > PREFETCH_AHEAD)
            prefetch_bytes(mbufs[PREFETCH_AHEAD]);
        take_frame(&burst, port, *mbufs);
    }
    burst_finish(&burst);
    output_flush(&worker->output);
}

static void observe_all(struct worker *worker, const struct handoff *items, unsigned count)
{
    struct reservations *reservations = &worker->proxy.reservations;
    const struct call_event *events[BURST];
    struct call *found[BURST];
    unsigned wanted = 0;

    for (const struct handoff *item = items; item < items + count; item++) {
        if (item->kind == HANDOFF_CALL_EVENT) {
            events[wanted++] = &item->event;
            digest_index_prefetch(&reservations->calls.index, item->event.from);
        } else {
            rte_prefetch0(item->mbuf);
        }
    }
    for (unsigned i = 0; i < wanted; i++)
        found[i] = calls_fetch(&reservations->calls, events[i]->from);
    for (unsigned i = 0; i < wanted; i++)
        reservations_observe(reservations, found[i], events[i]);
}

static void read_handoffs(struct worker *worker, const struct handoff *items, unsigned count)
{
    struct burst burst = burst_begin(worker);

    /* Events go ahead of the requests beside them, which nothing can have answered yet. */
    observe_all(worker, items, count);
    for (unsigned i = 0; i < count + PREFETCH_AHEAD; i++) {
        if (i < count && items[i].kind != HANDOFF_CALL_EVENT)
            prefetch_bytes(items[i].mbuf);
        const struct handoff *item = &items[i - min_u32(i, PREFETCH_AHEAD)];
        if (i >= PREFETCH_AHEAD && item->kind == HANDOFF_FRAME)
            take_frame(&burst, &worker->shared->ports.list[item->port], item->mbuf);
        else if (i >= PREFETCH_AHEAD && item->kind == HANDOFF_DATAGRAM)
            take_datagram(&burst, &worker->shared->ports.list[item->port], item->mbuf);
    }
    burst_finish(&burst);
}

const struct ingress INGRESS = {read_frames, read_handoffs};

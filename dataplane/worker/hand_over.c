#include "dataplane/worker/hand_over.h"

void hand_to_worker(struct worker *worker, unsigned owner, const struct port *port,
                    struct rte_mbuf *mbuf, bool fragmented)
{
    struct handoff handoff = {
        .kind = fragmented ? HANDOFF_DATAGRAM : HANDOFF_FRAME, .port = port->index, .mbuf = mbuf};

    if (!outbox_add(&worker->proxy.outbox, owner, handoff)) {
        release(mbuf, fragmented);
        count(&worker->output.counters, VERDICT_WORKER_BUSY);
    }
}

__rte_noinline void hand_to_kernel(struct worker *worker, struct rte_mbuf *mbuf,
                                   const struct frame *frame)
{
    const struct worker_shared *shared = worker->shared;
    struct str bytes = {rte_pktmbuf_mtod(mbuf, const char *), mbuf->data_len};
    uint8_t interface = frame->source.interface;
    struct kernel_frame read = kernel_frame_read(str_skip(bytes, MACS + frame->tags_len),
                                                 &shared->setup->interfaces[interface]);
    enum verdict refusal = VERDICT_NONE;

    worker->for_kernel++;
    if (read.is_sip && !policy_allows(worker->proxy.policy, interface, &read.source))
        refusal = VERDICT_DENIED;
    else if (rte_ring_free_count(shared->to_kernel) <
                 read.class * rte_ring_get_size(shared->to_kernel) / 8 ||
             !bucket_take(&worker->kernel_frames[read.class], shared->setup->kernel_rate,
                          worker->tick))
        refusal = VERDICT_KERNEL_BUSY;
    if (refusal) {
        rte_pktmbuf_free(mbuf);
        count(&worker->output.counters, refusal);
        return;
    }
    /* The service thread counts it, once it has seen what it is. */
    output_to_kernel(&worker->output, (struct kernel_item){mbuf, interface, false}, VERDICT_NONE);
}

#include "dataplane/worker/burst.h"

#include "dataplane/proxy/ids.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/worker/hand_over.h"
#include "dataplane/worker/trace.h"

/* In the order in which they are decided: what frees a reservation comes before what takes one. */
enum kind {
    KIND_RESPONSE,
    KIND_PROVISIONAL,
    KIND_ANSWER, /* a final response to an INVITE */
    KIND_ACK,
    KIND_IN_DIALOG,
    KIND_NEW,
    KIND_COUNT,
};

_Static_assert(BURST <= 64, "a set of arrivals has a bit for each");

static RARE void scan_generally(struct worker *worker, struct str text, struct sip_msg *msg)
{
    sip_parse(text, msg);
    counter_add(&worker->output.counters.scanned_generally, 1);
}

INLINED void burst_add(struct burst *burst, struct str text, bool padded)
{
    struct sip_msg *msg = &burst->next++->job.msg;

    if (!HAS_VECTORS || unlikely(!padded || !sip_recognise(text, msg)))
        scan_generally(burst->worker, text, msg);
}

/* By a table, since a branch on it would miss. */
static enum kind kind_of(const struct sip_msg *msg)
{
    /* By method: of a response, of a final one, of a request with no To tag, and of one with. */
    static const uint8_t kinds[][4] = {
        {KIND_RESPONSE, KIND_RESPONSE, KIND_NEW, KIND_IN_DIALOG},
        [SIP_INVITE] = {KIND_PROVISIONAL, KIND_ANSWER, KIND_NEW, KIND_IN_DIALOG},
        [SIP_ACK] = {KIND_RESPONSE, KIND_RESPONSE, KIND_NEW, KIND_ACK},
        {KIND_RESPONSE, KIND_RESPONSE, KIND_NEW, KIND_IN_DIALOG},
    };
    unsigned column = (msg->status >= 200) + (2 + (msg->to.tag.len != 0)) * msg->is_request;

    return kinds[min_u32(msg->method, SIP_ACK + 1)][column % 4];
}

/* A message never overtakes an earlier one of its call: if need be, it joins that one's kind. */
static void sort_by_kind(struct job *const *arrived, unsigned count, struct job **sorted)
{
    uint8_t latest[256] = {0}; /* kind, by a byte of the Call-ID's digest */
    uint64_t of_kind[KIND_COUNT] = {0};

    for (unsigned i = 0; i < count; i++) {
        const struct job *job = arrived[i];
        uint8_t *kind = &latest[(uint8_t)job->ids.call_id];
        *kind = (uint8_t)max_u32(*kind, kind_of(&job->msg));
        of_kind[*kind] |= 1ULL << i;
    }
    for (enum kind kind = 0; kind < KIND_COUNT; kind++)
        for (uint64_t left = of_kind[kind]; left; left &= left - 1)
            *sorted++ = arrived[first_bit(left)];
}

static struct arrival *arrival_of(struct job *job)
{
    return container_of(job, struct arrival, job);
}

/* Returns how many stay with this worker. */
static __rte_noinline unsigned route_all(struct worker *worker, struct job **jobs, unsigned count)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < count; i++)
        proxy_begin(&worker->proxy, jobs[i]);
    if (worker->shared->setup->worker_count == 1)
        return count;
    for (unsigned i = 0; i < count; i++) {
        const struct arrival *arrival = arrival_of(jobs[i]);
        unsigned owner = proxy_owner(&worker->proxy, jobs[i]);
        if (unlikely(owner != worker->id))
            hand_to_worker(worker, owner, arrival->port, arrival->mbuf, arrival->fragmented);
        else
            jobs[kept++] = jobs[i];
    }
    return kept;
}

/* Those of one port can nearly always go back as they are, in a third of the instructions. */
static void free_frames(struct rte_mbuf **mbufs, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const struct rte_mbuf *mbuf = mbufs[i];
        if (likely(mbuf->pool == mbufs[0]->pool && RTE_MBUF_DIRECT(mbuf) &&
                   rte_mbuf_refcnt_read(mbuf) == 1 && !mbuf->next))
            continue;
        rte_pktmbuf_free_bulk(mbufs, count);
        return;
    }
    if (count)
        rte_mempool_put_bulk(mbufs[0]->pool, (void **)mbufs, count);
}

static __rte_noinline void decide_all(struct worker *worker, struct job *const *jobs,
                                      unsigned count)
{
    struct rte_mbuf *done[BURST];
    unsigned whole = 0;

    for (struct job *const *end = jobs + count; jobs < end; jobs++) {
        struct job *job = *jobs;
        struct arrival *arrival = arrival_of(job);
        proxy_decide(&worker->proxy, job, &worker->action);
        if (unlikely(worker->capturing))
            capture_and_dispatch(worker, job, arrival, true);
        else
            trace_and_dispatch(worker, job, arrival);
        if (unlikely(arrival->fragmented))
            fragments_free(arrival->mbuf);
        else
            done[whole++] = arrival->mbuf;
    }
    free_frames(done, whole);
}

void burst_finish(struct burst *burst)
{
    struct worker *worker = burst->worker;
    struct job *arrived[BURST];
    struct job *jobs[BURST];
    unsigned count = (unsigned)(burst->next - worker->burst);

    if (!count)
        return;
    for (unsigned i = 0; i < count; i++)
        arrived[i] = &worker->burst[i].job;
    ids_read_many(arrived, count, &worker->shared->tables->keys);
    for (unsigned i = 0; i < count; i++)
        digest_index_prefetch(&worker->proxy.reservations.calls.index, arrived[i]->ids.from);
    sort_by_kind(arrived, count, jobs);
    count = route_all(worker, jobs, count);
    proxy_look_up(&worker->proxy, jobs, count);
    decide_all(worker, jobs, count);
    *burst = burst_begin(worker);
}

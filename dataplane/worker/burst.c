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
    uint8_t latest[1024] = {0}; /* kind, by some bits of the Call-ID's digest */
    struct job *of_kind[KIND_COUNT][BURST];
    size_t counts[KIND_COUNT] = {0};

    for (unsigned i = 0; i < count; i++) {
        struct job *job = arrived[i];
        uint8_t *of_call = &latest[job->ids.call_id % sizeof(latest)];
        size_t kind = *of_call = (uint8_t)max_u32(*of_call, kind_of(&job->msg));
        of_kind[kind][counts[kind]++] = job;
    }
    for (enum kind kind = 0; kind < KIND_COUNT; sorted += counts[kind++])
        for (size_t i = 0; i < counts[kind]; i++)
            sorted[i] = of_kind[kind][i];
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
        if (likely(owner == worker->id)) {
            jobs[kept++] = jobs[i];
            continue;
        }
        /* So that the owner does not sum it again. */
        arrival->mbuf->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
        arrival->mbuf->packet_type &= ~RTE_PTYPE_L4_MASK;
        arrival->mbuf->packet_type |= RTE_PTYPE_L4_UDP;
        hand_to_worker(worker, owner, arrival->port, arrival->mbuf, arrival->fragmented);
    }
    return kept;
}

/* Whether it is as its pool would hand it out, but for its lengths and its flags. */
static bool is_reusable(const struct rte_mbuf *mbuf)
{
    return RTE_MBUF_DIRECT(mbuf) && rte_mbuf_refcnt_read(mbuf) == 1 && mbuf->nb_segs == 1;
}

static __rte_noinline void decide_all(struct worker *worker, struct job *const *jobs,
                                      unsigned count)
{
    struct output *output = &worker->output;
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
        else if (!output->spare && likely(is_reusable(arrival->mbuf)))
            output->spare = arrival->mbuf;
        else
            done[whole++] = arrival->mbuf;
    }
    if (output->spare)
        done[whole++] = output->spare;
    output->spare = NULL;
    rte_pktmbuf_free_bulk(done, whole);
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

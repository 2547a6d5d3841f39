#include "dataplane/worker/burst.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/worker/hand_over.h"
#include "dataplane/worker/trace.h"

/* In the order in which they are decided, so that what frees a reservation comes before what takes
 * one. */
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

static __rte_noinline void scan_generally(struct worker *worker, struct str text,
                                          struct sip_msg *msg)
{
    sip_parse(text, msg);
    counter_add(&worker->output.counters.scanned_generally, 1);
}

void burst_add(struct burst *burst, struct str text, bool padded)
{
    struct sip_msg *msg = &burst_next(burst)->job.msg;

    if (HAS_VECTORS && likely(padded && sip_recognise_lines(text, msg))) {
        burst->requests |= (uint64_t)msg->is_request << burst->count;
        burst->responses |= (uint64_t)!msg->is_request << burst->count;
    } else {
        scan_generally(burst->worker, text, msg);
    }
    burst->count++;
}

ALWAYS_INLINE void read_values_of(struct worker *worker, uint64_t arrivals,
                                  bool (*recognise)(struct sip_msg *msg))
{
    for (; arrivals; arrivals &= arrivals - 1) {
        struct sip_msg *msg = &worker->burst[first_bit(arrivals)].job.msg;
        if (unlikely(!recognise(msg)))
            scan_generally(worker, msg->text, msg);
    }
}

/* With arithmetic, since a branch on it would miss. */
static enum kind kind_of(const struct sip_msg *msg)
{
    unsigned of_request = KIND_NEW - (msg->to.tag.len != 0) * (1 + (msg->method == SIP_ACK));
    unsigned of_response = (msg->method == SIP_INVITE) * (KIND_PROVISIONAL + (msg->status >= 200));

    return of_response ^ ((of_response ^ of_request) & -(unsigned)msg->is_request);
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
static unsigned route_all(struct worker *worker, struct job **jobs, unsigned count)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < count; i++) {
        const struct arrival *arrival = arrival_of(jobs[i]);
        proxy_begin(&worker->proxy, jobs[i]);
        unsigned owner = proxy_owner(&worker->proxy, jobs[i]);
        if (unlikely(owner != worker->id))
            hand_to_worker(worker, owner, arrival->port, arrival->mbuf, arrival->fragmented);
        else
            jobs[kept++] = jobs[i];
    }
    return kept;
}

static void decide_all(struct worker *worker, struct job *const *jobs, unsigned count)
{
    struct rte_mbuf *done[BURST];
    unsigned whole = 0;

    for (unsigned i = 0; i < count; i++) {
        struct arrival *arrival = arrival_of(jobs[i]);
        proxy_decide(&worker->proxy, jobs[i], &worker->action);
        if (unlikely(worker->capturing))
            capture_and_dispatch(worker, jobs[i], arrival, true);
        else
            trace_and_dispatch(worker, jobs[i], arrival);
        if (unlikely(arrival->fragmented))
            fragments_free(arrival->mbuf);
        else
            done[whole++] = arrival->mbuf;
    }
    rte_pktmbuf_free_bulk(done, whole);
}

void burst_finish(struct burst *burst)
{
    struct worker *worker = burst->worker;
    struct job *arrived[BURST];
    struct job *jobs[BURST];
    unsigned count = burst->count;

    if (!count)
        return;
    read_values_of(worker, burst->responses, sip_recognise_response);
    read_values_of(worker, burst->requests, sip_recognise_request);
    for (unsigned i = 0; i < count; i++)
        arrived[i] = &worker->burst[i].job;
    ids_read_many(arrived, count, &worker->shared->tables->keys);
    sort_by_kind(arrived, count, jobs);
    count = route_all(worker, jobs, count);
    proxy_look_up(&worker->proxy, jobs, count);
    decide_all(worker, jobs, count);
    *burst = (struct burst){worker};
}

/*
 * The stage that reads the large tables. A miss in the cache is one in the TLB too, and a few of
 * those overlap only if they come close together. So each step is a short loop of its own, with
 * other work between a step and the one that needs its result.
 */
#include "dataplane/net/output.h"
#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/pin.h"
#include "dataplane/proxy/proxy.h"

/* The cache lines of a user with one binding. */
#define USUAL_RECORD (3UL * RTE_CACHE_LINE_SIZE)

/* What a burst needs. A request may have two users: the one that it is for, and its sender. */
struct wanted {
    size_t user_count, pin_count, response_count;
    struct {
        uint64_t digest;
        const struct table_record **record;
    } users[2 * BURST + 1];
    const struct pin_set *pins[BURST];
    struct job *responses[BURST];
};

ALWAYS_INLINE void want_user(struct wanted *wanted, uint64_t digest,
                             const struct table_record **record)
{
    wanted->users[wanted->user_count].digest = digest;
    wanted->users[wanted->user_count].record = record;
    wanted->user_count += digest != 0;
}

ALWAYS_INLINE void note_wants(const struct proxy *proxy, struct job *job, struct wanted *wanted)
{
    const struct calls *calls = &proxy->reservations.calls;
    bool is_request = job->msg.is_request;

    if (is_request) {
        want_user(wanted, job->target.user, &job->user);
        want_user(wanted, from_server(job) ? 0 : job->sender, &job->sender_record);
    } else if (submit_of(job)->op != API_OP_RESPOND) {
        wanted->responses[wanted->response_count++] = job;
    }
    if (is_request ? may_be_pinned(job) && !job->target.user : proxy->tables->servers.any_watched)
        wanted->pins[wanted->pin_count++] = pin_set_of(proxy, job);
    if (touches_call(proxy, job))
        job->call =
            calls_fetch(calls, is_request && job->target.to_caller ? job->ids.to : job->ids.from);
}

__rte_noinline void proxy_look_up(struct proxy *proxy, struct job *const *jobs, unsigned count)
{
    const struct digest_index *bindings = &proxy->tables->bindings.index;
    struct branch_checks checks;
    struct wanted wanted;

    wanted.user_count = wanted.pin_count = wanted.response_count = 0;
    for (unsigned i = 0; i < count; i++)
        if (likely(!jobs[i]->verdict))
            note_wants(proxy, jobs[i], &wanted);
    for (size_t i = 0; i < wanted.user_count; i++)
        digest_index_prefetch(bindings, wanted.users[i].digest);
    for (size_t i = 0; i < wanted.pin_count; i++)
        pins_prefetch(wanted.pins[i]);

    branch_checks_begin(&checks);
    for (size_t i = 0; i < wanted.response_count; i++)
        branch_check(&checks, &proxy->tables->keys, wanted.responses[i]);
    for (size_t i = 0; i < wanted.user_count; i++)
        digest_index_fetch(bindings, wanted.users[i].digest, USUAL_RECORD);

    branch_checks_finish(&checks);
    for (size_t i = 0; i < wanted.user_count; i++)
        *wanted.users[i].record = digest_index_find(bindings, wanted.users[i].digest);
}

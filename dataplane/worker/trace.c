#include "dataplane/worker/trace.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/measure.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/sip/trace.h"

/* Makes the action the 170. */
static enum verdict build(struct worker *worker, const struct job *job,
                          const struct arrival *arrival, struct str answer,
                          struct sip_departure departure)
{
    struct proxy *proxy = &worker->proxy;
    struct action *action = &worker->action;
    struct sip_msg response;
    char tag[OWN_TAG_SIZE];

    memset(action, 0, offsetof(struct action, payload));
    action->flow = sip_via_return_flow(&job->msg.via, &job->source);
    if (!bucket_take(&worker->traces, proxy->policy->config->trace_rate, worker->tick) ||
        next_hop_path_back(proxy, action) || !trust_of(proxy, &action->flow).trusted)
        return VERDICT_TRACE_WITHHELD;
    /* A reply goes back by the interface that its frame came in by. */
    if (arrival)
        action->flow.interface = job->source.interface;

    struct sip_trace trace = {&job->msg,
                              answer.len && !sip_parse(answer, &response) ? &response : NULL,
                              &job->source, own_tag(&proxy->tables->keys, job, tag), departure};
    action->measure.limit = min_u32(measure_limit_back(proxy, job, action), sizeof(worker->trace));
    struct writer out = writer_on(worker->trace, action->measure.limit);
    if (!sip_put_trace(&out, &trace))
        return VERDICT_TRACE_WITHHELD;
    sip_splice_init(&action->payload, written(&out));
    action->measure.size = (uint32_t)out.len;
    action->kind = ACTION_REPLY;
    return VERDICT_TRACED;
}

static void send_trace(struct worker *worker, const struct job *job, const struct arrival *arrival,
                       struct str answer, struct sip_departure departure)
{
    worker->action.verdict = build(worker, job, arrival, answer, departure);
    if (worker->capturing)
        capture_job(worker, job, false);
    dispatch_plainly(worker, job, arrival);
}

void trace_before_action(struct worker *worker, const struct job *job,
                         const struct arrival *arrival)
{
    struct action *action = &worker->action;

    if (action->kind != ACTION_SEND && action->kind != ACTION_REPLY)
        return;
    /* The copy points into the original, so it is good only once it is back there. */
    const struct action saved = *action;
    if (saved.kind == ACTION_REPLY)
        send_trace(worker, job, arrival, saved.payload.base,
                   (struct sip_departure){.answerer = SIP_ANSWERED_HERE});
    else
        send_trace(worker, job, arrival, STR_NONE,
                   sip_departure_to(&saved.flow, saved.payload.size));
    *action = saved;
    if (action->kind == ACTION_SEND)
        action->path = path_to(&worker->proxy.paths, &action->flow.remote);
}

void trace_with_answer(struct worker *worker, const struct job *job, struct str response)
{
    if (job->trace == TRACE_ASKED)
        send_trace(worker, job, NULL, response, job->submit->departure);
}

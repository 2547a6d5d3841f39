#include "dataplane/worker/submission.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/proxy/probe.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/worker/trace.h"

#ifndef SUBMISSION
#define SUBMISSION submission_portable
#endif

static void prepare_submitted(struct worker *worker, struct job *job, struct str text)
{
    /* The recogniser reads past the end, where the pipe may be being written. */
    if (HAS_VECTORS && text.len <= MAX_DATAGRAM &&
        sip_recognise((struct str){memcpy(worker->datagram, text.p, text.len), text.len},
                      &job->msg)) {
        ids_read(&job->ids, &worker->shared->tables->keys, &job->msg);
        proxy_begin(&worker->proxy, job);
    } else {
        proxy_prepare(&worker->proxy, job, text);
    }
}

static void send_as_it_is(struct worker *worker, struct job *job, struct str text)
{
    const struct api_submit *submit = job->submit;
    struct action *action = &worker->action;

    memset(action, 0, offsetof(struct action, payload));
    job->msg = (struct sip_msg){0};
    job->trace = TRACE_NONE;
    job->trust = (struct trust){0};
    action->flow = submit->flow;
    action->mtu = submit->mtu;
    action->verdict = next_hop_path(&worker->proxy, action);
    struct sip_limits limits = {.ipv6 = !ip_is_v4(&action->flow.remote),
                                .mtu = submit->flags & API_MAY_FRAGMENT ? 0 : action->path->mtu};
    if (!action->verdict && submit->flags & API_MANAGEMENT) {
        const struct api_interface_policy *egress =
            proxy_interface(&worker->proxy, action->flow.interface);
        limits.configured = egress->egress.max_size;
        action->verdict =
            trust_of(&worker->proxy, &action->flow).trusted ? VERDICT_NONE : VERDICT_FORBIDDEN;
    }
    /* The path MTU may have fallen since the request was measured. */
    action->measure = (struct sip_measure){.size = (uint32_t)text.len, .limit = sip_limit(&limits)};
    if (!action->verdict && text.len > action->measure.limit)
        action->verdict = VERDICT_TOO_LARGE;
    if (action->verdict) {
        dispatch_outcome(worker, job);
        return;
    }
    action->kind = ACTION_SEND;
    action->verdict = VERDICT_SENT_FOR_CONTROL;
    sip_splice_init(&action->payload, text);
    if (worker->capturing) {
        sip_parse_dialect(text, &job->msg);
        capture_job(worker, job, false);
    }
    /* It was counted by its size when it was measured. */
    action->measure.limit = 0;
    trace_and_dispatch(worker, job, NULL);
}

/* It has been counted. */
static RARE void give_back(struct worker *worker, const struct job *job, struct str response)
{
    struct action *action = &worker->action;

    action->kind = ACTION_SEND;
    action->verdict = VERDICT_NONE;
    action->flags = API_NOT_SENT;
    sip_splice_init(&action->payload, response);
    dispatch_outcome(worker, job);
}

static void take_message(struct worker *worker, const struct api_submit *submit, struct str text)
{
    struct job *job = &worker->burst[0].job;

    job->submit = submit;
    job->source = submit->flow;
    if (submit->op == API_OP_SEND) {
        send_as_it_is(worker, job, text);
        return;
    }
    if (submit->op == API_OP_PROBE) {
        probe_make(&worker->proxy, job, text, &worker->action);
        if (worker->capturing && worker->action.kind == ACTION_SEND)
            capture_job(worker, job, false);
        dispatch(worker, job, NULL);
        return;
    }
    if (submit->op == API_OP_TRACE) {
        proxy_prepare(&worker->proxy, job, (struct str){text.p, submit->attempt});
        trace_with_answer(worker, job, str_skip(text, submit->attempt));
        return;
    }
    prepare_submitted(worker, job, text);
    proxy_look_up(&worker->proxy, &job, 1);
    worker->action.call = 0;
    proxy_decide(&worker->proxy, job, &worker->action);
    if (submit->op == API_OP_BRANCH) {
        dispatch_outcome(worker, job);
        if (worker->capturing && !submit->dry_run)
            capture_verdict(worker, job);
    } else if (worker->capturing) {
        capture_and_dispatch(worker, job, NULL,
                             submit->op == API_OP_ARRIVAL && !job_has(job, API_AGAIN));
    } else {
        trace_and_dispatch(worker, job, NULL);
    }
    if (submit->op == API_OP_RESPOND && submit->cookie &&
        worker->action.verdict == VERDICT_TOO_LARGE_DROPPED)
        give_back(worker, job, text);
}

void SUBMISSION(struct worker *worker, const struct api_record *record)
{
    const struct api_submit *submit = record->data;

    worker->last_receipt = 0;
    take_message(worker, submit, API_TEXT(record, struct api_submit));
    if (submit->receipt == worker->last_receipt)
        return;
    *(uint64_t *)pipe_begin(&worker->to_control, sizeof(submit->receipt)) = submit->receipt;
    pipe_commit(&worker->to_control, API_RECEIPT, sizeof(submit->receipt));
    worker->output.wake_service = true;
}

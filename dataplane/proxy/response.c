#include "dataplane/proxy/response.h"

#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/dialog.h"
#include "dataplane/proxy/identity.h"
#include "dataplane/proxy/indirection.h"
#include "dataplane/proxy/measure.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/proxy/pin.h"
#include "dataplane/proxy/record_route.h"
#include "dataplane/proxy/refuse.h"
#include "dataplane/proxy/registration.h"
#include "dataplane/proxy/rewrite.h"
#include "dataplane/proxy/source_filter.h"
#include "dataplane/sip/trace.h"

/* A 2xx that says where a peer is now goes by way of control, so that this is known first. */
static RARE enum verdict why_control_wants(const struct proxy *proxy, const struct job *job,
                                           struct action *action)
{
    struct branch branch = branch_of(&job->back);
    enum sip_method method = job->msg.method;

    if (job->msg.status / 100 != 2 || !from_server(job))
        return VERDICT_NONE;
    if (branch.registers && method == SIP_REGISTER && proxy->registrar_has_room &&
        registration_recall(proxy, job, branch.target, &action->registration))
        return VERDICT_TO_REGISTRAR;
    if (branch.by_contact && (offers_session(&job->msg) || method == SIP_SUBSCRIBE))
        dialog_propose_answerer(proxy, job, action);
    return action->move_count ? VERDICT_TO_TRANSACTION : VERDICT_NONE;
}

/* Finds the way back from the Vias. Returns VERDICT_NONE if the response is to go there. */
static enum verdict follow_vias(struct proxy *proxy, struct job *job, struct action *action)
{
    struct branch branch = branch_of(&job->back);
    bool verified = job->back.verified;

    /* Only control can tell a relay of a response that did not come on its stream. */
    if (job_has(job, API_KEPT) ||
        (unlikely(branch.transport != SIP_UDP) && job->source.transport == SIP_UDP)) {
        branch.kept = true;
        branch.is_plain = false;
    }
    /* Control's own CANCEL has no Via under ours to verify by. Control knows the whole branch. */
    if (unlikely(!verified) && !(branch.kept && job->msg.method == SIP_CANCEL))
        return VERDICT_BAD_BRANCH;
    action->flow = job->back.flow;
    job->ids.attempt = branch.attempt;
    if (proxy->tables->servers.any_watched && !branch.kept)
        pin_note_response(proxy, job);
    if (unlikely(job->msg.status == 413) && verified && !branch.registers)
        measure_learn(proxy, &job->msg, branch.target);
    const struct local_address *local = network_local_by_id(proxy->paths.network, branch.local);
    if (local)
        action->flow.local = local->addr;

    if (likely(branch.is_plain))
        return VERDICT_NONE;
    if (unlikely(job->msg.status == 415 || job->msg.status == 481) && verified)
        indirection_learn(proxy, job, branch.target);
    /* RFC 3261 §16.7: what no transaction wants goes on statelessly. */
    if (proxy->control_present && !job_has(job, API_STATELESS)) {
        enum verdict verdict = why_control_wants(proxy, job, action);
        if (verdict || branch.kept) {
            action->kind = ACTION_DIVERT;
            return verdict ? verdict : VERDICT_TO_TRANSACTION;
        }
    }
    return unlikely(branch.originated || !verified) ? VERDICT_STRAY_RESPONSE : VERDICT_NONE;
}

static enum verdict build(struct proxy *proxy, struct job *job, struct action *action)
{
    const struct sip_msg *msg = &job->msg;

    if (unlikely(next_hop_path_back(proxy, action)))
        return VERDICT_NO_ROUTE;
    if (unlikely(msg->status == SIP_TRACE) && !trust_of(proxy, &action->flow).trusted)
        return VERDICT_TRACE_WITHHELD;
    sip_splice_init_padded(&action->payload, msg->text, msg->recognised);
    /* A success is the end of work that was admitted, and is owed. */
    if (unlikely(job_has(job, API_OWN)))
        return msg->status / 100 == 2 ||
                       source_filter_reply(proxy, &action->flow, VERDICT_SENT_FOR_CONTROL)
                   ? VERDICT_SENT_FOR_CONTROL
                   : VERDICT_REPLY_WITHHELD;
    sip_splice_replace(&action->payload,
                       sip_values_before(msg, msg->first[SIP_H_VIA], msg->via.rest), STR_NONE);
    if (sip_has(msg, SIP_H_RECORD_ROUTE))
        job->target.in_dialog = record_route_answer(proxy, job, action);
    if (unlikely(proxy->policy->config->asserts_identity) && has_identity(msg))
        identity_screen(proxy, job, &action->flow, &action->payload);
    rewrite_for_stream(msg, action);
    return unlikely(msg->status == SIP_TRACE) ? measure_trace(proxy, job, action)
                                              : measure_response(proxy, job, action);
}

enum verdict response_decide(struct proxy *proxy, struct job *job, struct action *action)
{
    enum verdict verdict = VERDICT_NONE;

    job->target.in_dialog = false;
    if (unlikely(submit_of(job)->op == API_OP_RESPOND)) {
        action->flow = submit_of(job)->flow;
        job->ids.attempt = submit_of(job)->attempt;
        if (job_has(job, API_OWN) && job->msg.status >= 300)
            proxy_expect_ack(proxy, job);
    } else if ((verdict = follow_vias(proxy, job, action))) {
        return verdict;
    }
    verdict = build(proxy, job, action);
    bool sent = verdict_sends(verdict) || verdict == VERDICT_SENT_FOR_CONTROL;
    /* An answer that the caller never gets makes no call, but a failure ends one all the same. */
    if (likely(sent || job->msg.status >= 300 || job->msg.method == SIP_BYE) &&
        unlikely(!admit_response(proxy, job, action)))
        return VERDICT_WORKER_BUSY;
    if (likely(sent))
        action->kind = ACTION_SEND;
    return verdict;
}

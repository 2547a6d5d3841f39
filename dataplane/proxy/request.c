#include "dataplane/proxy/request.h"

#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/choose.h"
#include "dataplane/proxy/dialog.h"
#include "dataplane/proxy/measure.h"
#include "dataplane/proxy/next_hop.h"
#include "dataplane/proxy/own_credentials.h"
#include "dataplane/proxy/pin.h"
#include "dataplane/proxy/request_uri.h"
#include "dataplane/proxy/rewrite.h"

/* From this size on, a 413 for a body is likely enough to keep the request for a second try. */
#define BODY_WORTH_KEEPING 512

static __rte_noinline void note_kept(const struct proxy *proxy, const struct job *job)
{
    if (job->msg.method == SIP_INVITE && !came_on_stream(job))
        kept_invites_note_diverted(proxy->kept_invites, transaction_key(&proxy->tables->keys, job),
                                   proxy->now);
    pin_note_kept(proxy, job);
}

static enum verdict divert(struct proxy *proxy, const struct job *job, struct action *action,
                           enum verdict verdict)
{
    bool to_transaction = verdict == VERDICT_TO_TRANSACTION || verdict == VERDICT_TO_CSS;

    if (!proxy->control_present)
        return VERDICT_CONTROL_BUSY;
    if (verdict == VERDICT_TO_RESOLVER && job_has(job, API_RESOLVED))
        return VERDICT_UNRESOLVED;
    action->kind = ACTION_DIVERT;
    if (!to_transaction || submit_of(job)->op == API_OP_BRANCH || is_ack_or_cancel(&job->msg))
        return verdict;
    /* Any transaction with a body may come to store it. */
    if (job->msg.body.len && policy_has_store(proxy->policy) && must_authenticate(proxy, job))
        return VERDICT_TO_AUTHENTICATOR;
    note_kept(proxy, job);
    return verdict;
}

static __rte_noinline bool control_may_await(const struct proxy *proxy, const struct job *job)
{
    bool ack = job->msg.method == SIP_ACK;

    /* Control has seen every INVITE that came on a stream. */
    return proxy->control_present && !job_has(job, API_STATELESS) &&
           ((!ack && came_on_stream(job)) ||
            kept_invites_may_await(proxy->kept_invites, ack ? AWAITS_ACK : AWAITS_CANCEL,
                                   transaction_key(&proxy->tables->keys, job), proxy->now));
}

/* An ACK or a CANCEL ends here if the INVITE did: answered by us, or kept by control. */
static enum verdict follow_invite(struct proxy *proxy, const struct job *job, struct action *action)
{
    const struct tables *tables = proxy->tables;
    bool ack = job->msg.method == SIP_ACK;

    if (unlikely(!ack || proxy->kept_invites->awaits_acks) && control_may_await(proxy, job))
        return divert(proxy, job, action, VERDICT_TO_TRANSACTION);
    if (ack && !cache_is_empty(&tables->refusals, proxy->now) &&
        cache_search(&tables->refusals, transaction_key(&tables->keys, job) ^ job->ids.to,
                     proxy->now))
        return VERDICT_ACK_ABSORBED;
    return ack && has_own_tag(&tables->keys, job) ? VERDICT_ACK_ABSORBED : VERDICT_NONE;
}

/* RFC 3261 §16.3, step 5. ACK and CANCEL cannot be refused for it. */
static enum verdict read_proxy_require(const struct sip_msg *msg, bool *promised)
{
    struct sip_values tags = sip_values_of(msg, SIP_H_PROXY_REQUIRE);

    for (struct str tag; sip_next_value(&tags, &tag);) {
        if (str_eq_nocase(tag, STR(CONGESTION_SAFE)))
            *promised = true;
        else if (!is_ack_or_cancel(msg))
            return VERDICT_BAD_EXTENSION;
    }
    return VERDICT_NONE;
}

static bool must_pace(const struct proxy *proxy, const struct job *job, const struct action *action)
{
    return action->flow.transport == SIP_UDP && !is_ack_or_cancel(&job->msg) &&
           !proxy_interface(proxy, action->flow.interface)->congestion_managed;
}

/* draft-khartabil §5.5 */
static bool worth_keeping_for_413(const struct proxy *proxy, const struct job *job)
{
    return (job->msg.method == SIP_MESSAGE || job->msg.method == SIP_NOTIFY) &&
           job->target.binding && !job->target.in_dialog &&
           job->msg.body.len >= BODY_WORTH_KEEPING && policy_has_store(proxy->policy) &&
           proxy->control_present;
}

static bool may_become_transaction(const struct job *job)
{
    return submit_of(job)->op == API_OP_ARRIVAL && !job_has(job, API_STATELESS) &&
           !is_ack_or_cancel(&job->msg);
}

/* An earlier copy was kept; or it forks; or it may have to move to a trunk's next server. */
static bool is_worth_keeping(const struct proxy *proxy, const struct job *job,
                             const struct action *action)
{
    const struct target *target = &job->target;
    bool retries = target->route && target->route->config.trunk && !target->has_flow &&
                   job->msg.method == SIP_INVITE && target->pin != PIN_SENT &&
                   policy_trunk(proxy->policy, target->route->config.trunk)->retry;

    /* While control is away, one binding or one server is better than none. */
    return unlikely(target->pin == PIN_KEPT || action->forks || retries || target->from_css) &&
           may_become_transaction(job) && proxy->control_present;
}

static bool may_take_path(const struct proxy *proxy, const struct job *job)
{
    return unlikely(proxy->policy->config->has_paths) && offers_session(&job->msg);
}

/* Neither side retransmits, and it has nowhere else to go, so no transaction has work to do. */
static bool is_relayed(const struct job *job, const struct action *action)
{
    return came_on_stream(job) && action->flow.transport != SIP_UDP &&
           !(action->flags & API_ONE_OF_SEVERAL) && job->trace != TRACE_ASKED &&
           !flow_is_operator(&job->source) &&
           action->payload.size - job->msg.body.len < SIP_MAX_HEAD;
}

static enum verdict find_hop(struct proxy *proxy, struct job *job, struct action *action)
{
    enum verdict verdict = next_hop_find(proxy, job, action);
    if (likely(verdict || !job_has(job, API_VIA_CSS)))
        return verdict;
    job->target.flow = action->flow;
    job->target.next = &proxy->policy->outside_css;
    job->target.server = 0;
    job->target.watched = false;
    action->flags &= ~(API_BY_FLOW | API_TO_PHONE | API_HAS_SPARE | API_WILDCARD);
    /* RFC 3261 §26.2.2: a sips request never leaves in the clear, not even for the CSS. */
    bool secure = job->msg.uri.scheme == SIP_SCHEME_SIPS ||
                  str_starts_nocase(job->target.request_uri, STR("sips:"));
    if ((verdict = choose_by_uri(proxy, job, action, secure ? SIP_TLS : SIP_TCP, &action->flow)))
        return verdict;
    return secure && action->flow.transport != SIP_TLS ? VERDICT_NO_TRANSPORT
                                                       : next_hop_path(proxy, action);
}

static enum verdict forward(struct proxy *proxy, struct job *job, struct action *action,
                            bool promised)
{
    enum verdict verdict = VERDICT_NONE;

    if (job->target.kind == TARGET_USER && (verdict = next_hop_choose(proxy, job, action)))
        return verdict;
    if ((offers_session(&job->msg) || reaches_public_network(job)) &&
        unlikely(must_authenticate(proxy, job)))
        return VERDICT_TO_AUTHENTICATOR;
    if (job->target.in_dialog && may_become_transaction(job) && proxy->control_present)
        dialog_propose_moves(proxy, job, action);
    if (unlikely(is_worth_keeping(proxy, job, action)))
        return VERDICT_TO_TRANSACTION;
    if (may_take_path(proxy, job) && may_become_transaction(job) &&
        (verdict = wait_for_path(proxy, job)))
        return verdict;
    if (unlikely((verdict = find_hop(proxy, job, action))))
        return verdict;

    rewrite_request(proxy, job, action);
    verdict = measure_request(proxy, job, action, promised);
    if (unlikely(!verdict_sends(verdict)))
        return verdict;
    if (unlikely(promised) && must_pace(proxy, job, action))
        action->flags |= API_PACED;
    bool relayed = is_relayed(job, action);
    if (unlikely(
            action->flags & API_PACED || action->move_count ||
            (!relayed && (job->source.transport != SIP_UDP || action->flow.transport != SIP_UDP)) ||
            worth_keeping_for_413(proxy, job)) &&
        may_become_transaction(job))
        return VERDICT_TO_TRANSACTION;

    enum verdict refusal = admit_request(proxy, job, action);
    if (unlikely(refusal))
        return refusal;
    action->kind = ACTION_SEND;
    if (unlikely(submit_of(job)->dry_run)) {
        admit_undo(proxy, job);
        return verdict;
    }
    if (submit_of(job)->op == API_OP_BRANCH && may_take_path(proxy, job))
        admit_to_path(proxy, job, action);
    if (job->target.pin)
        pin_note_sent(proxy, job, action);
    if (relayed && job->msg.method != SIP_ACK)
        action->flags |= API_RELAYED;
    return verdict;
}

/* Nothing that leads back to the sender may be made for one that claims a trusted side's address.
 */
static bool has_borrowed_address(const struct proxy *proxy, const struct job *job)
{
    return !from_trusted(job) && job->msg.method != SIP_ACK && job->msg.method != SIP_BYE &&
           (job->trust.impostor || is_on_trusted_side(proxy, &job->source.remote));
}

static enum verdict check_credentials(const struct proxy *proxy, struct job *job)
{
    struct str lines[MOST_OWN_CREDENTIALS];

    if (own_credentials_find(proxy, &job->msg, lines) <= MOST_OWN_CREDENTIALS)
        return VERDICT_NONE;
    job->msg.fault = SIP_FAULT_REPEATED;
    return VERDICT_MALFORMED;
}

enum verdict request_decide(struct proxy *proxy, struct job *job, struct action *action)
{
    const struct sip_msg *msg = &job->msg;
    enum verdict verdict = VERDICT_NONE;
    bool promised = false;

    if (!job->verdict && !job->user && !job->target.pin && may_be_pinned(job))
        pin_recall(proxy, job);
    if (is_ack_or_cancel(msg) && (verdict = follow_invite(proxy, job, action)))
        return verdict;
    if (unlikely(!job->verdict && job->target.kind == TARGET_NODE))
        return VERDICT_OPTIONS;
    if (!job->verdict && unlikely(has_borrowed_address(proxy, job)))
        return VERDICT_FORBIDDEN;
    if (unlikely(!job->verdict && job->target.kind == TARGET_REGISTRAR))
        return divert(proxy, job, action, VERDICT_TO_REGISTRAR);

    /* Its route has gone since. */
    if (unlikely(job->target.pin == PIN_KEPT) &&
        (job->verdict || job->target.kind == TARGET_USER) && is_worth_keeping(proxy, job, action))
        return divert(proxy, job, action, VERDICT_TO_TRANSACTION);
    /* In the order of RFC 3261 §16.3, which comes before any question of where it goes. */
    if (unlikely(job->verdict == VERDICT_BAD_SCHEME))
        return job->verdict;
    if (unlikely(msg->max_forwards == 0))
        return VERDICT_TOO_MANY_HOPS;
    if (unlikely(sip_has(msg, SIP_H_PROXY_REQUIRE)) &&
        (verdict = read_proxy_require(msg, &promised)))
        return verdict;
    if (unlikely(job->verdict))
        return job->verdict;
    if (unlikely(has_credentials(msg)) && (verdict = check_credentials(proxy, job)))
        return verdict;

    verdict = forward(proxy, job, action, promised);
    if (unlikely(verdict == VERDICT_TO_TRANSACTION || verdict == VERDICT_TO_CSS ||
                 verdict == VERDICT_TO_RESOLVER || verdict == VERDICT_TO_AUTHENTICATOR))
        return divert(proxy, job, action, verdict);
    return verdict;
}

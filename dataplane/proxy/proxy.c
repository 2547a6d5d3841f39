#include "dataplane/proxy/proxy.h"

#include "dataplane/net/output.h"
#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/identity.h"
#include "dataplane/proxy/management.h"
#include "dataplane/proxy/pin.h"
#include "dataplane/proxy/probe.h"
#include "dataplane/proxy/refuse.h"
#include "dataplane/proxy/request.h"
#include "dataplane/proxy/request_uri.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/route.h"
#include "dataplane/proxy/source_filter.h"
#include "dataplane/sip/trace.h"

/* Too short to be a message in any protocol, as the "hello" and "jaK" that phones send are. */
#define LONGEST_KEEP_ALIVE 32

void proxy_begin_burst(struct proxy *proxy, ticks_t now, bool control_present)
{
    proxy->policy = proxy->tables->policy;
    proxy->trunks = proxy->policy->trunks;
    proxy->now = now;
    proxy->control_present = control_present;
    paths_begin_burst(&proxy->paths, now);
    proxy->reservations.policy = proxy->policy->config;
    proxy->reservations.now = now;
}

static bool is_keep_alive(struct str text)
{
    size_t filled = 0;
    for (size_t i = 0; i < text.len && filled <= LONGEST_KEEP_ALIVE; i++)
        filled += text.p[i] && !ascii_space(text.p[i]);
    return filled <= LONGEST_KEEP_ALIVE;
}

static void note_trace(struct job *job)
{
    struct str cuts[TRACE_MOST_TAGS];

    if (from_trusted(job)) {
        job->trace = job->msg.method == SIP_ACK ? TRACE_NONE : TRACE_ASKED;
    } else if (sip_trace_cuts(&job->msg, cuts) <= TRACE_MOST_TAGS) {
        job->trace = TRACE_DENIED;
    } else {
        job->msg.fault = SIP_FAULT_REPEATED;
        job->verdict = VERDICT_MALFORMED;
    }
}

INLINED void proxy_begin(struct proxy *proxy, struct job *job)
{
    enum sip_fault fault = job->msg.fault;

    job->user = job->sender_record = NULL;
    job->sender = 0;
    job->call = NULL;
    job->trace = TRACE_NONE;
    job->trust = trust_of(proxy, &job->source);
    job->target.user = 0;
    job->target.pin = PIN_UNASKED;
    job->target.by_request_uri = false;
    if (unlikely(fault == SIP_FAULT_NOT_SIP)) {
        job->ids = (struct ids){0};
        job->verdict = is_keep_alive(job->msg.text) ? VERDICT_KEEP_ALIVE : VERDICT_NOT_SIP;
        return;
    }
    if (job->msg.is_request && !from_trusted(job))
        sip_via_detect_nat(&job->msg.via, &job->source);
    if (unlikely(proxy->policy->config->asserts_identity) && !fault && has_identity(&job->msg) &&
        identity_is_excessive(&job->msg))
        fault = job->msg.fault = SIP_FAULT_REPEATED;
    if (unlikely(fault))
        job->verdict = VERDICT_MALFORMED;
    else if (unlikely(job->msg.method == SIP_REGISTER) && is_advert(&job->msg))
        job->verdict = VERDICT_FORBIDDEN;
    else
        job->verdict = job->msg.is_request ? route_begin(proxy, job) : VERDICT_NONE;
    if (!job->msg.is_request || fault)
        return;
    /* Now, since only a request that is not refused is given to its call's worker. */
    if (unlikely(job->verdict) && job->target.by_request_uri && may_be_pinned(job))
        pin_recall(proxy, job);
    if (is_record_routed(&job->msg))
        job->sender = user_named(proxy, &job->msg, job->msg.from.uri, &job->sender_is_served);
    if (unlikely(sip_asks_for_trace(&job->msg)))
        note_trace(job);
}

void proxy_prepare(struct proxy *proxy, struct job *job, struct str text)
{
    if (sip_parse(text, &job->msg) != SIP_FAULT_NOT_SIP)
        ids_read(&job->ids, &proxy->tables->keys, &job->msg);
    proxy_begin(proxy, job);
}

unsigned proxy_owner(const struct proxy *proxy, const struct job *job)
{
    const struct reservations *reservations = &proxy->reservations;

    if (reservations->workers == 1 || job->verdict || !needs_owner(proxy, job))
        return reservations->worker;
    return call_owner(job->ids.call_id, reservations->workers);
}

void proxy_decide(struct proxy *proxy, struct job *job, struct action *action)
{
    action->kind = ACTION_DROP;
    action->remedy = SIP_REMEDY_NONE;
    action->flags = submit_of(job)->flags & API_PROOFS;
    action->status = 0;
    action->move_count = 0;
    action->mtu = 0;
    action->measure = (struct sip_measure){0};
    action->forks = NULL;

    enum verdict verdict =
        unlikely(proxy->policy->filters_sources) ? source_filter_message(proxy, job) : VERDICT_NONE;
    if (unlikely(verdict)) {
        job->trace = TRACE_NONE;
        proxy_refuse(proxy, job, action, verdict);
        return;
    }
    verdict = job->verdict;
    if (job->msg.is_request && !job->msg.fault && !is_advert(&job->msg))
        verdict = request_decide(proxy, job, action);
    else if (likely(!verdict))
        verdict = response_decide(proxy, job, action);
    action->verdict = verdict;
    if (unlikely(action->kind == ACTION_DROP) && !management_takes(proxy, job, action) &&
        !probe_takes_answer(proxy, job, action))
        proxy_refuse(proxy, job, action, verdict);
}

#include "dataplane/proxy/measure.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/device.h"
#include "dataplane/proxy/indirection.h"
#include "dataplane/proxy/outside_css.h"
#include "dataplane/proxy/record_route.h"
#include "dataplane/proxy/rewrite.h"
#include "dataplane/sip/compact.h"
#include "dataplane/sip/mime.h"
#include "dataplane/sip/trace.h"

/* Beside a learned limit: what the 413's Accept said of message/external-body. */
#define LEARNED_FETCHES (1U << 31)
#define LEARNED_REFUSES (1U << 30)
#define LEARNED_LIMIT (LEARNED_REFUSES - 1)
#define LONGEST_RETRY_AFTER 86400

void measure_learn(struct proxy *proxy, const struct sip_msg *response, uint64_t target)
{
    const struct api_policy *policy = proxy->policy->config;
    uint32_t limit = str_leading_u32(sip_value(response, SIP_H_MAX_SIZE), 0);
    uint32_t seconds =
        str_leading_u32(sip_value(response, SIP_H_RETRY_AFTER), policy->learned_lifetime);

    if (!limit || !seconds)
        return;
    limit = min_u32(max_u32(limit, policy->learned_floor), SIP_MAX_MESSAGE);
    if (sip_has(response, SIP_H_ACCEPT))
        limit |= sip_lists(response, SIP_H_ACCEPT, STR(MIME_EXTERNAL_BODY)) ? LEARNED_FETCHES
                                                                            : LEARNED_REFUSES;
    cache_set(&proxy->tables->target_limits, target, limit,
              ticks_after(proxy->now, min_u32(seconds, LONGEST_RETRY_AFTER)));
}

static struct sip_limits limits_of_path(const struct proxy *proxy, const struct action *action)
{
    return (struct sip_limits){
        .mtu = action->path->mtu,
        .configured = proxy_interface(proxy, action->flow.interface)->egress.max_size,
        .transport = action->flow.transport,
        .ipv6 = !ip_is_v4(&action->flow.remote),
    };
}

static bool fits(const struct job *job, struct action *action, const struct sip_limits *limits)
{
    action->measure = (struct sip_measure){(uint32_t)job->msg.text.len,
                                           (uint32_t)action->payload.size, sip_limit(limits)};
    return action->measure.size <= action->measure.limit;
}

/* Takes the compact form as the payload, if that is within `limit`. */
static bool compact_within(struct proxy *proxy, struct action *action, uint32_t limit)
{
    struct writer whole = writer_on(proxy->scratch[0], sizeof(proxy->scratch[0]));
    struct writer compact = writer_on(proxy->scratch[1], min_u32(limit, sizeof(proxy->scratch[1])));
    struct sip_msg msg;

    sip_splice_put(&action->payload, &whole);
    if (!writer_ok(&whole) || sip_parse(written(&whole), &msg) != SIP_WELL_FORMED)
        return false;
    sip_put_compact(&compact, &msg);
    if (writer_ok(&compact))
        sip_splice_init(&action->payload, written(&compact));
    return writer_ok(&compact);
}

static bool fragment(struct action *action, const struct sip_limits *limits)
{
    if (limits->transport != SIP_UDP || action->payload.size > sip_fragmented_limit(limits))
        return false;
    /* A configured max-size stands for an MTU further on, so the fragments keep to it. */
    action->mtu = limits->configured ? limits->configured + sip_udp_overhead(limits->ipv6) : 0;
    action->flags |= API_MAY_FRAGMENT;
    return true;
}

static bool lists(const struct api_egress *egress, enum sip_remedy remedy)
{
    return memchr(egress->remedies, remedy, sizeof(egress->remedies));
}

/* What cannot be answered: a response or an ACK. */
static RARE enum verdict squeeze(struct proxy *proxy, struct action *action,
                                 struct sip_limits given, const struct api_egress *egress,
                                 bool promised)
{
    const struct sip_limits *limits = &given;
    bool compacts = lists(egress, SIP_REMEDY_COMPACT);

    if (compacts && compact_within(proxy, action, action->measure.limit))
        return VERDICT_COMPACTED;
    if (promised || !proxy_interface(proxy, action->flow.interface)->fragment_responses)
        return VERDICT_TOO_LARGE_DROPPED;
    if (compacts && action->payload.size > sip_fragmented_limit(limits))
        compact_within(proxy, action, sip_fragmented_limit(limits));
    return fragment(action, limits) ? VERDICT_FRAGMENTED : VERDICT_TOO_LARGE_DROPPED;
}

/* A response goes to the sender of the request, whose own limit is that of its binding. */
static RARE uint32_t limit_of_requester(const struct proxy *proxy, const struct job *job,
                                        const struct action *action)
{
    struct token caller;

    if (job->msg.is_request || !record_route_caller(proxy, job, &caller))
        caller = (struct token){.user = digest_aor(&proxy->tables->keys, job->msg.from.uri)};
    const struct api_binding *binding =
        caller.user
            ? device_of_sender(table_find(&proxy->tables->bindings, caller.user, proxy->now),
                               &action->flow, &job->msg, caller.device, proxy->now)
            : NULL;
    return binding ? binding->max_size : 0;
}

uint32_t measure_limit_back(const struct proxy *proxy, const struct job *job,
                            const struct action *action)
{
    struct sip_limits limits = limits_of_path(proxy, action);

    limits.target = limit_of_requester(proxy, job, action);
    return sip_limit(&limits);
}

enum verdict measure_response(struct proxy *proxy, const struct job *job, struct action *action)
{
    struct sip_limits limits = limits_of_path(proxy, action);

    if (unlikely(action->payload.size > proxy->tables->least_max_size))
        limits.target = limit_of_requester(proxy, job, action);
    if (likely(fits(job, action, &limits)))
        return VERDICT_RESPONSE_FORWARDED;
    return squeeze(proxy, action, limits, &proxy_interface(proxy, action->flow.interface)->egress,
                   false);
}

__rte_noinline enum verdict measure_trace(struct proxy *proxy, const struct job *job,
                                          struct action *action)
{
    uint32_t limit = measure_limit_back(proxy, job, action);
    struct writer whole = writer_on(proxy->scratch[0], sizeof(proxy->scratch[0]));
    struct writer pruned = writer_on(proxy->scratch[1], min_u32(limit, sizeof(proxy->scratch[1])));
    char tag[OWN_TAG_SIZE];
    struct sip_msg msg;

    if (action->payload.size > limit) {
        sip_splice_put(&action->payload, &whole);
        if (!writer_ok(&whole) || sip_parse(written(&whole), &msg) != SIP_WELL_FORMED ||
            !sip_put_trace_pruned(&pruned, &msg, own_tag(&proxy->tables->keys, job, tag)))
            return VERDICT_TRACE_WITHHELD;
        sip_splice_init(&action->payload, written(&pruned));
    }
    action->measure =
        (struct sip_measure){(uint32_t)job->msg.text.len, (uint32_t)action->payload.size, limit};
    return VERDICT_RESPONSE_FORWARDED;
}

static bool control_can_help(const struct proxy *proxy, const struct job *job)
{
    return proxy->control_present && job->msg.method != SIP_CANCEL && !job_has(job, API_STATELESS);
}

/* RFC 3261 §18.1.1. Control asks again, as a branch, and comes back if it cannot connect. */
static enum verdict switch_to_tcp(const struct proxy *proxy, const struct job *job,
                                  struct action *action)
{
    if (submit_of(job)->op != API_OP_BRANCH)
        return VERDICT_TO_TRANSACTION;
    action->flow.transport = SIP_TCP;
    action->flow.listen_port = action->flow.port;
    rewrite_request(proxy, job, action);
    return VERDICT_FORWARDED;
}

static bool has_movable_body(const struct sip_msg *msg)
{
    return msg->body.len && !mime_is(sip_value(msg, SIP_H_CONTENT_TYPE), STR(MIME_EXTERNAL_BODY));
}

/* Only what is cheap to tell. Control finds out whether the request that it makes does fit. */
static bool may_indirect(const struct proxy *proxy, const struct job *job,
                         const struct sip_measure *measure)
{
    return policy_has_store(proxy->policy) && !job->target.from_css &&
           indirection_is_welcome(proxy, &job->target) && has_movable_body(&job->msg) &&
           measure->size < measure->limit + job->msg.body.len;
}

static enum verdict try_remedy(struct proxy *proxy, const struct job *job, struct action *action,
                               const struct sip_limits *limits, bool promised)
{
    switch (action->remedy) {
    case SIP_REMEDY_COMPACT:
        return compact_within(proxy, action, action->measure.limit) ? VERDICT_COMPACTED
                                                                    : VERDICT_NONE;
    case SIP_REMEDY_TCP:
        if (limits->transport != SIP_UDP || action->payload.size > SIP_MAX_MESSAGE ||
            !control_can_help(proxy, job))
            return VERDICT_NONE;
        return switch_to_tcp(proxy, job, action);
    case SIP_REMEDY_INDIRECT:
        return control_can_help(proxy, job) && may_indirect(proxy, job, &action->measure)
                   ? VERDICT_TO_CSS
                   : VERDICT_NONE;
    default:
        return !promised && fragment(action, limits) ? VERDICT_FRAGMENTED : VERDICT_NONE;
    }
}

/* What the CSS and the way back have added was not the sender's to allow for. */
static bool fits_without_vias(const struct proxy *proxy, struct job *job, struct action *action,
                              const struct sip_limits *limits)
{
    if (!outside_css_may_hide_vias(job, action))
        return false;
    job->target.hides_vias = true;
    rewrite_request(proxy, job, action);
    return fits(job, action, limits);
}

static RARE enum verdict try_remedies(struct proxy *proxy, struct job *job, struct action *action,
                                      struct sip_limits limits, const struct api_egress *egress,
                                      bool promised)
{
    if (fits_without_vias(proxy, job, action, &limits))
        return VERDICT_FORWARDED;
    if (!proxy->control_present && indirection_was_taken(proxy, job))
        return VERDICT_AWAITS_CONTROL;
    for (size_t i = 0; i < sizeof(egress->remedies) && egress->remedies[i]; i++) {
        action->remedy = egress->remedies[i];
        if (submit_of(job)->tried & API_TRIED(action->remedy))
            continue;
        enum verdict verdict = try_remedy(proxy, job, action, &limits, promised);
        if (verdict)
            return verdict;
    }
    /* Its sender may have had a 202 already. */
    action->remedy = SIP_REMEDY_COMPACT;
    if (job->target.from_css && !has_movable_body(&job->msg) &&
        compact_within(proxy, action, action->measure.limit))
        return VERDICT_COMPACTED;
    action->remedy = SIP_REMEDY_NONE;
    return VERDICT_TOO_LARGE;
}

static void apply_learned(const struct proxy *proxy, struct target *target)
{
    uint32_t learned = cache_get(&proxy->tables->target_limits, target->identity, proxy->now);

    if (likely(!learned))
        return;
    target->max_size = sip_tighter(target->max_size, learned & LEARNED_LIMIT);
    if (learned & (LEARNED_FETCHES | LEARNED_REFUSES))
        target->fetches = learned & LEARNED_FETCHES ? API_ACCEPT_EXTERNAL_BODY : API_ACCEPT_OTHERS;
}

/* Whether the body must move even if the request fits: the target or another node asked. */
static bool indirection_is_asked(const struct job *job, const struct api_egress *egress)
{
    return (job->target.for_css ||
            (job_has(job, API_MUST_INDIRECT) && lists(egress, SIP_REMEDY_INDIRECT))) &&
           has_movable_body(&job->msg) && job->msg.method != SIP_ACK &&
           !(submit_of(job)->tried & API_TRIED(SIP_REMEDY_INDIRECT));
}

/* Both limits hold. Returns the one whose remedies do. */
static const struct api_egress *narrow(struct sip_limits *limits, const struct api_egress *wider,
                                       const struct api_egress *own)
{
    limits->configured = sip_tighter(limits->configured, own->max_size);
    return own->has_remedies ? own : wider;
}

static bool is_of_subscription(const struct sip_msg *msg)
{
    return msg->method == SIP_NOTIFY || msg->method == SIP_SUBSCRIBE || msg->method == SIP_REFER;
}

/* Control rules out fragments only for a request whose body it has moved. */
static bool goes_by_reference(const struct job *job)
{
    return submit_of(job)->op == API_OP_BRANCH &&
           (job->target.from_css || submit_of(job)->tried & API_TRIED(SIP_REMEDY_FRAGMENT));
}

enum verdict measure_request(struct proxy *proxy, struct job *job, struct action *action,
                             bool promised)
{
    const struct api_egress *egress = &proxy_interface(proxy, action->flow.interface)->egress;
    struct target *target = &job->target;
    struct sip_limits limits = limits_of_path(proxy, action);

    if (unlikely(is_of_subscription(&job->msg)) && job->ids.to &&
        indirection_finds_dialog_gone(proxy, job))
        return VERDICT_DIALOG_GONE;
    if (unlikely(goes_by_reference(job)))
        indirection_note_sent(proxy, job);
    if (unlikely(job_has(job, API_VIA_CSS)))
        return fits(job, action, &limits) ? VERDICT_FORWARDED : VERDICT_TOO_LARGE;
    apply_learned(proxy, target);
    limits.target = target->max_size;
    if (target->trunk)
        egress = narrow(&limits, egress, &policy_trunk(proxy->policy, target->trunk)->egress);
    if (target->route && !target->to_caller)
        egress = narrow(&limits, egress, &target->route->config.egress);
    bool within = fits(job, action, &limits);
    if (unlikely(indirection_is_asked(job, egress))) {
        action->remedy = SIP_REMEDY_INDIRECT;
        action->flags |= target->for_css ? API_AS_CSS | API_MINIMAL : within ? API_MINIMAL : 0;
        return VERDICT_TO_CSS;
    }
    if (likely(within))
        return VERDICT_FORWARDED;
    return job->msg.method == SIP_ACK ? squeeze(proxy, action, limits, egress, promised)
                                      : try_remedies(proxy, job, action, limits, egress, promised);
}

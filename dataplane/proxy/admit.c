#include "dataplane/proxy/admit.h"

#include "dataplane/proxy/dial_plan.h"
#include "dataplane/proxy/settle.h"

/* What a BYE gets from the hops on its way, and not from a far end that refuses it. */
static RARE bool tells_of_no_delivery(const struct job *job)
{
    static const uint16_t statuses[] = {404, 410, 430, 477, 480, 482, 483, 502, 503, 504, 604};
    unsigned status = job->msg.status;

    if (job_has(job, API_OWN))
        return status != 403 && status != 407;
    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++)
        if (status == statuses[i])
            return true;
    return job_has(job, API_UNDELIVERED);
}

ALWAYS_INLINE void read_event(const struct proxy *proxy, const struct job *job,
                              struct call_event *event)
{
    const struct sip_msg *msg = &job->msg;

    *event = (struct call_event){.from = job->ids.from,
                                 .to = job->ids.to,
                                 .attempt = job->ids.attempt,
                                 .status = msg->status,
                                 .method = msg->method};
    if (unlikely(submit_of(job)->offer.present))
        event->sdp = submit_of(job)->offer;
    else if (msg->body.len && msg->status < 300 && msg->method != SIP_BYE)
        event->sdp = sdp_rate_of(msg, &proxy->policy->config->default_rates);
    if (sip_has(msg, SIP_H_SESSION_EXPIRES))
        event->session_expires = str_leading_u32(sip_value(msg, SIP_H_SESSION_EXPIRES), 0);
    if (unlikely(sip_has(msg, SIP_H_REQUIRE)) && msg->status / 100 == 1)
        event->reliable = sip_lists(msg, SIP_H_REQUIRE, STR("100rel"));
    if (unlikely(msg->status >= 300))
        event->ends_dialog =
            is_end_of_dialog(msg) ||
            (msg->method == SIP_BYE && (msg->status == 408 || tells_of_no_delivery(job)));
    else
        event->ends_dialog = msg->method == SIP_BYE && msg->status >= 200;
}

/*
 * The event is queued before the message is sent, and a worker reads its inbox after its ports.
 * So the owner sees it before anything that the message may cause.
 */
static bool tell_owner(struct proxy *proxy, const struct job *job, const struct call_event *event)
{
    struct reservations *reservations = &proxy->reservations;
    unsigned owner = call_owner(job->ids.call_id, reservations->workers);

    if (owner != reservations->worker)
        return outbox_add(&proxy->outbox, owner,
                          (struct handoff){.kind = HANDOFF_CALL_EVENT, .event = *event});
    reservations_observe(reservations, job->call, event);
    return true;
}

static bool observe(struct proxy *proxy, const struct job *job)
{
    if (!concerns_reservation(&job->msg) || !proxy->policy->tracks_calls)
        return true;
    struct call_event event;
    read_event(proxy, job, &event);
    return tell_owner(proxy, job, &event);
}

void admit_undelivered_bye(struct proxy *proxy, const struct job *job)
{
    struct call_event event = {.from = job->ids.from,
                               .to = job->ids.to,
                               .status = 408,
                               .method = SIP_BYE,
                               .ends_dialog = true};

    if (proxy->policy->tracks_calls && !job->verdict && job->target.in_dialog)
        tell_owner(proxy, job, &event);
}

bool must_authenticate(struct proxy *proxy, const struct job *job)
{
    const struct target *target = &job->target;

    if (likely(!proxy_interface(proxy, job->source.interface)->authenticate &&
               !reaches_public_network(job)) ||
        job_has(job, API_AUTHENTICATED) || job->trust.trunk ||
        (target->route && target->route->config.open && !target->in_dialog))
        return false;
    struct call_event event = {.from = job->ids.from, .to = job->ids.to, .method = job->msg.method};
    return !target->in_dialog || !(target->token.flags & TOKEN_CALL) ||
           !reservations_is_up(&proxy->reservations, job->call, &event);
}

struct call_side {
    uint8_t interface;
    uint16_t trunk;
};

static struct tunnel *tunnel_at(const struct proxy *proxy, struct call_side side)
{
    const struct api_trunk *trunk = policy_trunk(proxy->policy, side.trunk);

    return proxy->policy->tunnels[trunk && trunk->egress.tunnel
                                      ? trunk->egress.tunnel
                                      : proxy_interface(proxy, side.interface)->egress.tunnel];
}

/* Media runs both ways, so a call takes room where it comes in as well as where it leaves. */
static struct admission admission_between(const struct proxy *proxy, struct call_side caller,
                                          struct call_side callee, const struct route *route)
{
    if (route && route->config.trunk)
        callee.trunk = route->config.trunk;
    struct tunnel *ahead = route && route->tunnel ? route->tunnel : tunnel_at(proxy, callee);
    /* The path takes its own share of a tunnel to another node, and a call must not pay twice. */
    if (route && RARELY(route->config.far_end) && ahead && ahead->carries_paths)
        ahead = NULL;
    return (struct admission){.tunnels = {ahead, tunnel_at(proxy, caller)},
                              .far_end = route ? route->config.far_end : 0,
                              .authenticates =
                                  proxy_interface(proxy, caller.interface)->authenticate ||
                                  proxy_interface(proxy, callee.interface)->authenticate ||
                                  (route && (route->is_public || route->guards_numbers))};
}

static uint32_t far_end_of(const struct job *job)
{
    return job->target.route ? job->target.route->config.far_end : 0;
}

/* While control is away, a call may still refresh, hold and shrink. */
RARE enum verdict wait_for_path(struct proxy *proxy, const struct job *job)
{
    struct call_event event;

    if (!far_end_of(job) && !job->ids.to)
        return VERDICT_NONE;
    read_event(proxy, job, &event);
    enum path_demand demand =
        reservations_path_demand(&proxy->reservations, job->call, &event, far_end_of(job));
    if (demand == PATH_ASKED && !proxy->control_present)
        return VERDICT_AWAITS_CONTROL;
    return demand > PATH_WITHIN || (demand == PATH_WITHIN && proxy->control_present)
               ? VERDICT_TO_TRANSACTION
               : VERDICT_NONE;
}

RARE void admit_to_path(struct proxy *proxy, const struct job *job, struct action *action)
{
    struct call_event event = {.from = job->ids.from, .to = job->ids.to};

    action->far_end = far_end_of(job);
    if (action->far_end || event.to)
        action->call = reservations_ask_for_path(&proxy->reservations, &event, action->far_end);
}

ALWAYS_INLINE struct admission admission_of(const struct proxy *proxy, const struct job *job,
                                            const struct action *action)
{
    const struct target *target = &job->target;
    struct call_side near = {job->source.interface, job->trust.trunk};
    struct call_side far = {
        job_has(job, API_VIA_CSS) ? target->flow.interface : action->flow.interface, target->trunk};

    return target->to_caller ? admission_between(proxy, far, near, target->route)
                             : admission_between(proxy, near, far, target->route);
}

enum verdict admit_request(struct proxy *proxy, const struct job *job, const struct action *action)
{
    const struct target *target = &job->target;

    if (!offers_session(&job->msg) || !proxy->policy->tracks_calls)
        return observe(proxy, job) ? VERDICT_NONE : VERDICT_WORKER_BUSY;

    struct admission admission = admission_of(proxy, job, action);
    struct call_event event;
    read_event(proxy, job, &event);
    admission.call_id = job->msg.call_id;
    admission.source = &job->source.remote;
    admission.from_callee = target->to_caller;
    admission.kept = submit_of(job)->op == API_OP_BRANCH;
    return reservations_admit(&proxy->reservations, job->call, &event, &admission);
}

RARE void admit_undo(struct proxy *proxy, const struct job *job)
{
    struct call *call = calls_find(&proxy->reservations.calls, job->ids.from);

    if (call)
        call_forget(&proxy->reservations, call);
}

/* How likely it is that this tunnel gave the verdict. */
static uint64_t blame_of(const struct tunnel *tunnel, enum verdict verdict)
{
    if (!tunnel)
        return 0;
    struct api_tunnel_state state = tunnel_state(tunnel);
    uint32_t held = min_u32(state.temporary + state.confirmed, tunnel->capacity);
    uint32_t room = verdict == VERDICT_TUNNEL_FULL        ? tunnel->capacity - held
                    : verdict == VERDICT_TUNNEL_DOWN      ? !tunnel->down
                    : verdict == VERDICT_CALL_RATE_CAPPED ? tunnel->max_call_rate - 1
                                                          : tunnel->max_source_rate - 1;
    return (1ULL << 32) - room;
}

RARE void admit_explain(const struct proxy *proxy, const struct job *job, struct action *action,
                        enum verdict verdict)
{
    struct admission admission = admission_of(proxy, job, action);
    const struct tunnel *tunnel = admission.tunnels[blame_of(admission.tunnels[1], verdict) >
                                                    blame_of(admission.tunnels[0], verdict)];
    struct call_event event;

    read_event(proxy, job, &event);
    action->why.rate =
        event.sdp.present ? sdp_total(&event.sdp) : proxy->policy->config->default_rates.other;
    if (tunnel)
        memcpy(action->why.tunnel, tunnel->name, sizeof(action->why.tunnel));
}

static const struct route *route_of_callee(const struct proxy *proxy, const struct sip_msg *msg,
                                           struct origin caller)
{
    struct sip_uri to;

    if (!sip_parse_uri(msg->to.uri, &to))
        return proxy->policy->any_host.route;
    return dial_plan_find(
        proxy, &to,
        sip_uri_is_sip(&to)
            ? policy_host(proxy->policy, digest_host(&proxy->tables->keys, &to.host))
            : NULL,
        caller);
}

/*
 * For a 2xx to an INVITE that is not known here. It takes a call's token, or a trusted callee. A
 * branch never expires, so a phone's 2xx is counted but spares it no challenge.
 */
static __rte_noinline void adopt_call(struct proxy *proxy, const struct job *job,
                                      const struct action *action, const struct call_event *event)
{
    const struct token *token = &job->target.token;
    const struct route *route = NULL;
    struct call_side caller = {action->flow.interface, trust_of(proxy, &action->flow).trunk};
    struct call_side callee = {job->source.interface, job->trust.trunk};

    if (job->target.in_dialog) {
        const struct api_ip_route *way = network_route(proxy->paths.network, &token->flow.remote);
        callee.interface = way ? way->interface : callee.interface;
        callee.trunk = trunks_with_source(proxy->trunks, &token->flow.remote, token->flow.port);
        route = token->route ? policy_route(proxy->policy, token->route) : NULL;
    } else if (submit_of(job)->op == API_OP_ARRIVAL && from_server(job)) {
        route =
            route_of_callee(proxy, &job->msg,
                            (struct origin){&action->flow, action->flow.listen_port, caller.trunk});
    } else {
        return;
    }
    struct admission admission = admission_between(proxy, caller, callee, route);
    admission.call_id = job->msg.call_id;
    admission.source = &action->flow.remote;
    admission.unproved = !from_server(job);
    reservations_adopt(&proxy->reservations, event, &admission);
}

bool admit_response(struct proxy *proxy, const struct job *job, const struct action *action)
{
    if (!needs_owner(proxy, job))
        return observe(proxy, job);
    struct call_event event;
    read_event(proxy, job, &event);
    if (unlikely(!reservations_observe(&proxy->reservations, job->call, &event)))
        adopt_call(proxy, job, action, &event);
    return true;
}

#include "dataplane/proxy/why.h"

#include "dataplane/proxy/admit.h"
#include "dataplane/proxy/management.h"
#include "dataplane/proxy/refuse.h"

static enum api_rule rule_of(const struct job *job)
{
    static const uint8_t by_kind[] = {[TARGET_HOP] = API_RULE_REQUEST_URI,
                                      [TARGET_USER] = API_RULE_USER,
                                      [TARGET_NODE] = API_RULE_NODE,
                                      [TARGET_REGISTRAR] = API_RULE_REGISTRAR};

    if (job->verdict || !job->target.by_request_uri)
        return API_RULE_NONE;
    return job->target.route ? API_RULE_ROUTE : by_kind[job->target.kind];
}

/* `target` is NULL for a response. */
static enum api_cause limit_in_force(const struct proxy *proxy, const struct target *target,
                                     const struct action *action)
{
    const struct sip_limits path = {.mtu = action->path->mtu,
                                    .transport = action->flow.transport,
                                    .ipv6 = !ip_is_v4(&action->flow.remote)};
    const struct api_trunk *trunk = target ? policy_trunk(proxy->policy, target->trunk) : NULL;
    uint32_t limit = action->measure.limit;

    if (limit == sip_limit(&path))
        return path.transport == SIP_UDP ? API_CAUSE_MTU : API_CAUSE_TRANSPORT_LIMIT;
    if (path.transport != SIP_UDP)
        return API_CAUSE_TARGET_LIMIT;
    if (target && target->route && limit == target->route->config.egress.max_size)
        return API_CAUSE_ROUTE_LIMIT;
    if (trunk && limit == trunk->egress.max_size)
        return API_CAUSE_TRUNK_LIMIT;
    return limit == proxy_interface(proxy, action->flow.interface)->egress.max_size
               ? API_CAUSE_INTERFACE_LIMIT
               : API_CAUSE_TARGET_LIMIT;
}

static enum api_cause why_forbidden(const struct job *job)
{
    if (is_advert(&job->msg))
        return API_CAUSE_ADVERT;
    if (!job->verdict)
        return API_CAUSE_TRUSTED_ADDRESS;
    enum api_cause cause = job->target.by_request_uri ? API_CAUSE_NO_RULE : job->target.route_fault;
    bool has_no_token = cause == API_CAUSE_NO_RULE || cause == API_CAUSE_FOREIGN_ROUTE;
    return has_no_token && job->msg.to.tag.len ? API_CAUSE_NO_ROUTE_SET : cause;
}

void why_explain(const struct proxy *proxy, const struct job *job, struct action *action,
                 enum verdict verdict)
{
    const struct sip_msg *msg = &job->msg;
    const struct target *target =
        msg->is_request && !msg->fault && !is_advert(msg) ? &job->target : NULL;
    struct api_why *why = &action->why;

    *why = (struct api_why){.fault = msg->fault, .rule = target ? rule_of(job) : API_RULE_NONE};
    if (why->rule == API_RULE_ROUTE) {
        why->route_identity = target->route->config.identity;
        why->route_from = target->route->config.from;
    }
    if (action->measure.limit || verdict == VERDICT_NO_ROUTE || verdict == VERDICT_LOOP)
        why->toward = action->flow;
    if (lacks_bandwidth(verdict))
        admit_explain(proxy, job, action, verdict);
    else if (verdict == VERDICT_FORBIDDEN)
        why->cause = why_forbidden(job);
    else if (verdict == VERDICT_NOT_FOUND && job->verdict)
        why->cause = API_CAUSE_OWN_ADDRESS;
    if (action->measure.limit && !why->cause &&
        (verdict == VERDICT_TOO_LARGE || verdict == VERDICT_TOO_LARGE_DROPPED ||
         job->submit->dry_run))
        why->cause = limit_in_force(proxy, target, action);
}

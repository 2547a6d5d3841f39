#include "dataplane/proxy/next_hop.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/choose.h"
#include "dataplane/proxy/device.h"
#include "dataplane/proxy/dialog.h"
#include "dataplane/proxy/location.h"
#include "dataplane/proxy/named_hop.h"
#include "dataplane/proxy/pin.h"

static void adopt(struct target *target, const struct api_binding *binding)
{
    target->max_size = binding->max_size;
    target->fetches |= binding->fetches;
    target->binding = binding->id;
    target->device = binding->device;
    target->identity = (target->user ^ binding->id * 0x9e3779b97f4a7c15) & BRANCH_TARGET_MASK;
}

enum verdict next_hop_choose(const struct proxy *proxy, struct job *job, struct action *action)
{
    const struct api_bindings *bindings = bindings_in(job->user);
    const struct api_binding *chosen = NULL;
    struct target *target = &job->target;
    uint32_t wanted = submit_of(job)->binding ? submit_of(job)->binding : target->binding;

    for (uint32_t i = 0; bindings && i < bindings->count; i++) {
        const struct api_binding *binding = &bindings->list[i];
        if (proxy->now >= binding->expires || (wanted && wanted != binding->id) ||
            (job->msg.uri.scheme == SIP_SCHEME_SIPS && binding->flow.transport != SIP_TLS))
            continue;
        if (chosen)
            action->forks = bindings;
        else
            chosen = binding;
    }
    if (!chosen)
        return VERDICT_NOT_FOUND;

    adopt(target, chosen);
    target->request_uri = binding_uri(bindings, chosen);
    target->path = binding_path(bindings, chosen);
    target->has_flow = target->is_phone = ip_is_set(&chosen->flow.remote);
    target->flow = chosen->flow;
    if (target->has_flow && chosen->flow.transport == SIP_UDP)
        return VERDICT_NONE;
    target->next = &target->parsed[0];
    if (!binding_next_uri(bindings, chosen, &target->parsed[0]))
        return VERDICT_BAD_SCHEME;
    target->flow.listen_port = phone_listen_port(&target->flow, target->next);
    return VERDICT_NONE;
}

INLINED enum verdict next_hop_path(struct proxy *proxy, struct action *action)
{
    const struct network *network = proxy->paths.network;
    struct sip_flow *flow = &action->flow;

    action->path = path_to(&proxy->paths, &flow->remote);
    if (unlikely(!action->path->local))
        return network_local(network, &flow->remote) ? VERDICT_LOOP : VERDICT_NO_ROUTE;
    flow->interface = action->path->interface;
    const struct ip_addr *usual = &action->path->local->addr;
    if (!ip_eq(&flow->local, usual) &&
        (!ip_is_set(&flow->local) || !network_local(network, &flow->local) ||
         ip_is_v4(&flow->local) != ip_is_v4(&flow->remote)))
        flow->local = *usual;
    return VERDICT_NONE;
}

enum verdict next_hop_path_back(struct proxy *proxy, struct action *action)
{
    static const struct path no_path;

    if (likely(!flow_is_operator(&action->flow)))
        return next_hop_path(proxy, action);
    action->path = &no_path;
    action->flow.interface = API_OPERATOR;
    return VERDICT_NONE;
}

/* If the name does not lead to that side, the hop that the dialog began with stands. */
static enum verdict follow_name(struct proxy *proxy, struct job *job, struct action *action)
{
    struct target *target = &job->target;
    struct sip_flow flow = target->flow;

    if (!sip_uri_is_sip(target->next) ||
        named_hop_digest(proxy, target->next) != target->token.name)
        return VERDICT_NONE;
    if (submit_of(job)->op == API_OP_ARRIVAL)
        pin_recall(proxy, job);
    if (target->pin == PIN_SENT)
        return VERDICT_NONE;
    enum verdict verdict =
        choose_by_uri(proxy, job, action, flow.transport == SIP_TLS ? SIP_TLS : SIP_UDP, &flow);
    if (verdict == VERDICT_TO_RESOLVER && proxy->control_present && !job_has(job, API_RESOLVED))
        return verdict;
    if (!verdict && named_hop_is_on_side(proxy, &flow, &target->flow)) {
        flow.local = target->flow.local;
        target->flow = flow;
        target->token.flags |= TOKEN_NAMED;
    } else {
        target->server = 0;
        target->watched = false;
        action->flags &= ~API_HAS_SPARE;
    }
    return VERDICT_NONE;
}

static enum verdict follow_token(struct proxy *proxy, struct job *job, struct action *action)
{
    struct target *target = &job->target;
    struct sip_flow *flow = &target->flow;
    const struct api_binding *binding = target->in_dialog ? dialog_locate(proxy, job) : NULL;

    if (binding ||
        (job->user && (binding = device_of_target(bindings_in(job->user), target, proxy->now))))
        adopt(target, binding);
    if (!target->in_dialog) {
        if (binding && target->is_phone && target->token.device && ip_is_set(&binding->flow.remote))
            *flow = binding->flow;
        /* The registrar behind us has put the phone's Contact in the Request-URI. */
        if (target->is_phone)
            flow->listen_port = phone_listen_port(flow, target->next);
        return VERDICT_NONE;
    }
    if (unlikely(target->token.flags & TOKEN_FORMAT_1) && flow->transport != SIP_UDP &&
        target->to_caller)
        flow->listen_port =
            target->next->host.port ? target->next->host.port : sip_default_port(flow->transport);
    return unlikely(target->token.name) ? follow_name(proxy, job, action) : VERDICT_NONE;
}

static enum verdict follow_uri(struct proxy *proxy, struct job *job, struct action *action)
{
    struct target *target = &job->target;
    bool secure = job->msg.uri.scheme == SIP_SCHEME_SIPS;

    if (unlikely(target->pin == PIN_SENT))
        return VERDICT_NONE;
    target->flow = (struct sip_flow){0};
    enum verdict verdict =
        target->route && !target->route->to
            ? choose_in_trunk(proxy, job, action)
            : choose_by_uri(proxy, job, action, secure ? SIP_TLS : SIP_UDP, &target->flow);
    /* RFC 3261 §26.2.2: a sips request never leaves in the clear. */
    return !verdict && secure && target->flow.transport != SIP_TLS ? VERDICT_NO_TRANSPORT : verdict;
}

/* A server that is tried next may differ only in its port, and must get a branch of its own. */
static uint64_t identity_of(const struct proxy *proxy, const struct job *job)
{
    const struct target *target = &job->target;
    const struct sip_flow *flow = &target->flow;
    uint64_t where = load_le64(flow->remote.bytes) * 3 + load_le64(flow->remote.bytes + 8);

    return (hash_digest(proxy->tables->keys.digest,
                        DIGEST_TARGET + (where * 4 + flow->transport) * 0x9e3779b97f4a7c15,
                        target->request_uri) +
            (submit_of(job)->failed[0] ? 2ULL * flow->port : 0)) &
           BRANCH_TARGET_MASK;
}

/* Notes what the route and the trunk say of the hop, now that its interface is known. */
static void describe_hop(const struct proxy *proxy, struct target *target, struct action *action)
{
    const struct route *route = target->to_caller ? NULL : target->route;

    target->trust = trust_of(proxy, &action->flow);
    target->trunk = route && route->config.trunk ? route->config.trunk : target->trust.trunk;
    if (route) {
        target->fetches |= route->config.external_body;
        if (route->to && (!target->in_dialog || !(target->token.flags & TOKEN_NAMED)))
            target->next = route->to;
    }
    if (!target->trunk)
        return;
    const struct api_trunk *trunk = policy_trunk(proxy->policy, target->trunk);
    const struct member *member =
        (target->in_dialog || target->from_css) && action->flow.transport == SIP_TLS
            ? pool_member_at(proxy->trunks->pools[target->trunk], &action->flow)
            : NULL;
    target->fetches |= trunk->external_body;
    action->flags |= trunk->wildcard_certificate ? API_WILDCARD : 0;
    /* That is the name which its certificate has. */
    if (member && !(target->token.flags & TOKEN_NAMED))
        target->next = member->uri;
}

enum verdict next_hop_find(struct proxy *proxy, struct job *job, struct action *action)
{
    struct target *target = &job->target;
    enum verdict verdict = !target->has_flow            ? follow_uri(proxy, job, action)
                           : target->kind == TARGET_HOP ? follow_token(proxy, job, action)
                                                        : VERDICT_NONE;

    if (verdict)
        return verdict;
    if (!target->identity || unlikely(submit_of(job)->failed[0]))
        target->identity = identity_of(proxy, job);
    target->max_size =
        sip_tighter(target->max_size, sip_uri_max_size(target->uri, target->flow.transport));
    action->flags |= (target->has_flow ? API_BY_FLOW : 0) | (target->is_phone ? API_TO_PHONE : 0);
    action->flow = target->flow;
    if (likely(!(verdict = next_hop_path(proxy, action))))
        describe_hop(proxy, target, action);
    return verdict;
}

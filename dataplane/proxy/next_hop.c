#include "dataplane/proxy/next_hop.h"

#include "dataplane/proxy/branch.h"
#include "dataplane/proxy/dialog.h"
#include "dataplane/proxy/location.h"
#include "dataplane/proxy/named_hop.h"

static void adopt(struct target *target, const struct api_binding *binding)
{
    target->max_size = binding->max_size;
    target->fetches = binding->fetches;
    target->binding = binding->id;
    target->device = binding->device;
    target->identity = (target->user ^ binding->id * 0x9e3779b97f4a7c15) & BRANCH_TARGET_MASK;
}

enum verdict next_hop_choose(const struct proxy *proxy, struct job *job, struct action *action)
{
    const struct api_bindings *bindings = bindings_in(job->user);
    const struct api_binding *chosen = NULL;
    struct target *target = &job->target;
    uint32_t wanted = job->submit->binding ? job->submit->binding : target->binding;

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
    target->pinned = target->is_phone = ip_is_set(&chosen->flow.remote);
    target->flow = chosen->flow;
    if (target->pinned && chosen->flow.transport == SIP_UDP)
        return VERDICT_NONE;
    target->next = &target->parsed[0];
    if (!binding_next_uri(bindings, chosen, &target->parsed[0]))
        return VERDICT_BAD_SCHEME;
    target->flow.listen_port = phone_listen_port(&target->flow, target->next);
    return VERDICT_NONE;
}

void next_hop_question(const struct sip_uri *uri, struct api_name *name)
{
    struct sip_host host = sip_uri_next_host(uri);
    struct writer out = writer_on(name->host, sizeof(name->host) - 1);

    sip_put_canonical_host(&out, &host);
    name->host[out.len] = '\0';
    name->port = host.port;
    name->transport = sip_uri_transport(uri);
}

enum verdict next_hop_resolve(const struct proxy *proxy, const struct sip_uri *uri,
                              enum sip_transport fallback, struct sip_flow *flow)
{
    const struct keys *keys = &proxy->tables->keys;
    enum sip_transport transport = sip_uri_transport(uri);
    struct sip_host host = sip_uri_next_host(uri);

    if (transport == SIP_TRANSPORT_OTHER)
        return VERDICT_NO_TRANSPORT;
    if (host.numeric) {
        if (transport == SIP_TRANSPORT_UNSTATED)
            transport = fallback;
        *flow = (struct sip_flow){.remote = host.addr,
                                  .port = host.port ? host.port : sip_default_port(transport),
                                  .transport = transport};
        return VERDICT_NONE;
    }
    uint64_t key = digest_name(keys, digest_host(keys, &host), host.port, transport);
    const struct sip_flow *known = table_find(&proxy->tables->names, key, proxy->now);
    if (!known)
        return VERDICT_TO_RESOLVER;
    *flow = *known;
    if (flow->transport == SIP_UDP && transport == SIP_TRANSPORT_UNSTATED)
        flow->transport = fallback;
    return ip_is_set(&flow->remote) ? VERDICT_NONE : VERDICT_UNRESOLVED;
}

enum verdict next_hop_path(struct proxy *proxy, struct action *action)
{
    const struct network *network = proxy->paths.network;
    struct sip_flow *flow = &action->flow;

    action->path = path_to(&proxy->paths, &flow->remote);
    if (unlikely(!action->path->local))
        return network_local(network, &flow->remote) ? VERDICT_LOOP : VERDICT_NO_ROUTE;
    flow->interface = action->path->interface;
    if (!network_local(network, &flow->local) || ip_is_v4(&flow->local) != ip_is_v4(&flow->remote))
        flow->local = action->path->local->addr;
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
static enum verdict follow_name(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    struct sip_flow flow;

    if (!sip_uri_is_sip(target->next) ||
        named_hop_digest(proxy, target->next) != target->token.name)
        return VERDICT_NONE;
    enum verdict verdict = next_hop_resolve(
        proxy, target->next, target->flow.transport == SIP_TLS ? SIP_TLS : SIP_UDP, &flow);
    if (verdict == VERDICT_TO_RESOLVER && proxy->control_present && !job_has(job, API_RESOLVED))
        return verdict;
    if (!verdict && named_hop_is_on_side(proxy, &flow, &target->flow)) {
        flow.local = target->flow.local;
        target->flow = flow;
        target->token.flags |= TOKEN_NAMED;
    }
    return VERDICT_NONE;
}

static enum verdict follow_token(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    struct sip_flow *flow = &target->flow;
    const struct api_binding *binding = target->in_dialog ? dialog_locate(proxy, job) : NULL;

    if (binding || (binding = binding_at(bindings_in(job->user), flow, proxy->now)))
        adopt(target, binding);
    if (!target->in_dialog) {
        /* The registrar behind us has put the phone's Contact in the Request-URI. */
        if (target->is_phone)
            flow->listen_port = phone_listen_port(flow, target->next);
        return VERDICT_NONE;
    }
    if (unlikely(target->token.flags & TOKEN_FORMAT_1) && flow->transport != SIP_UDP &&
        target->to_caller)
        flow->listen_port =
            target->next->host.port ? target->next->host.port : sip_default_port(flow->transport);
    return unlikely(target->token.name) ? follow_name(proxy, job) : VERDICT_NONE;
}

static enum verdict follow_uri(const struct proxy *proxy, struct job *job)
{
    struct target *target = &job->target;
    bool secure = job->msg.uri.scheme == SIP_SCHEME_SIPS;
    enum verdict verdict =
        next_hop_resolve(proxy, target->next, secure ? SIP_TLS : SIP_UDP, &target->flow);

    /* RFC 3261 §26.2.2: a sips request never leaves in the clear. */
    return !verdict && secure && target->flow.transport != SIP_TLS ? VERDICT_NO_TRANSPORT : verdict;
}

enum verdict next_hop_find(struct proxy *proxy, struct job *job, struct action *action)
{
    struct target *target = &job->target;
    struct sip_flow *flow = &target->flow;
    enum verdict verdict = !target->pinned              ? follow_uri(proxy, job)
                           : target->kind == TARGET_HOP ? follow_token(proxy, job)
                                                        : VERDICT_NONE;

    if (verdict)
        return verdict;
    if (!target->identity) {
        uint64_t where = load_le64(flow->remote.bytes) * 3 + load_le64(flow->remote.bytes + 8);
        target->identity =
            hash_digest(proxy->tables->keys.digest,
                        DIGEST_TARGET + (where * 4 + flow->transport) * 0x9e3779b97f4a7c15,
                        target->request_uri) &
            BRANCH_TARGET_MASK;
    }
    if (target->route && !target->to_caller) {
        target->fetches |= target->route->config->external_body;
        if (!target->in_dialog || !(target->token.flags & TOKEN_NAMED))
            target->next = &target->route->to;
    }
    target->max_size =
        sip_tighter(target->max_size, sip_uri_max_size(target->uri, flow->transport));
    action->flags |= (target->pinned ? API_PINNED : 0) | (target->is_phone ? API_TO_PHONE : 0);
    action->flow = *flow;
    return next_hop_path(proxy, action);
}

#include "dataplane/proxy/choose.h"

struct pool pool_of_name(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct keys *keys = &proxy->tables->keys;
    struct sip_host host = sip_uri_next_host(uri);
    const struct name_pool *known = table_find(
        &proxy->tables->names,
        digest_name(keys, digest_host(keys, &host), host.port, sip_uri_transport(uri)), proxy->now);

    return known ? (struct pool){known->members, known->count} : (struct pool){0};
}

static member_set not_yet_failed(const struct job *job, struct pool pool, member_set among)
{
    const uint16_t *failed = submit_of(job)->failed;

    for (unsigned k = 0; k < API_MAX_FAILOVERS && failed[k]; k++)
        for (unsigned i = 0; i < pool.count; i++)
            among &= ~((member_set)(pool.members[i].server == failed[k]) << i);
    return among;
}

/* One whose name is still being looked up can be waited for, once. */
static member_set within_reach(struct proxy *proxy, const struct job *job, struct pool pool,
                               member_set among, unsigned index)
{
    const struct ip_addr *addr = &pool.members[index].config.flow.remote;
    bool reached = ip_is_set(addr) ? path_to(&proxy->paths, addr)->local != NULL
                                   : proxy->control_present && !job_has(job, API_RESOLVED);

    return reached ? among : among & ~((member_set)1 << index);
}

/* Servers that are down are tried only if all are. */
static bool has_spare(struct proxy *proxy, const struct job *job, struct pool pool, member_set left,
                      member_set up)
{
    left &= up ? up : left;
    for (member_set each = left; each; each &= each - 1)
        left = within_reach(proxy, job, pool, left, (unsigned)__builtin_ctzll(each));
    return left;
}

/* `eligible` is not empty. If none can be reached, one is chosen all the same, to say why. */
static const struct member *choose_member(struct proxy *proxy, struct job *job,
                                          struct action *action, struct pool pool,
                                          member_set eligible, const struct member *preferred)
{
    member_set up = pool_up(pool, &proxy->tables->servers) & eligible;
    member_set usable = not_yet_failed(job, pool, eligible);
    unsigned index;

    if (!usable)
        usable = eligible;
    if (preferred && (usable & up) >> (preferred - pool.members) & 1) {
        index = (unsigned)(preferred - pool.members);
    } else {
        do {
            index = pool_pick(pool, usable, up, job->ids.call_id);
            usable = within_reach(proxy, job, pool, usable, index);
        } while (usable && !(usable >> index & 1));
    }
    const struct member *member = &pool.members[index];
    job->target.server = member->server;
    job->target.watched = member->server && !member->config.probed;
    if (came_on_stream(job) && pool.count > 1)
        action->flags |= API_ONE_OF_SEVERAL;
    if (submit_of(job)->op == API_OP_BRANCH && member->server &&
        has_spare(proxy, job, pool, usable & ~((member_set)1 << index), up))
        action->flags |= API_HAS_SPARE;
    return member;
}

enum verdict choose_by_uri(struct proxy *proxy, struct job *job, struct action *action,
                           enum sip_transport fallback, struct sip_flow *flow)
{
    const struct sip_uri *uri = job->target.next;
    enum sip_transport transport = sip_uri_transport(uri);

    if (transport == SIP_TRANSPORT_OTHER)
        return VERDICT_NO_TRANSPORT;
    if (likely(sip_uri_flow(uri, fallback, flow)))
        return VERDICT_NONE;
    struct pool pool = pool_of_name(proxy, uri);
    if (!pool.count)
        return pool.members ? VERDICT_UNRESOLVED : VERDICT_TO_RESOLVER;
    *flow = choose_member(proxy, job, action, pool, UINT64_MAX >> (64 - pool.count),
                          pool_member_at(pool, flow))
                ->config.flow;
    if (flow->transport == SIP_UDP && transport == SIP_TRANSPORT_UNSTATED)
        flow->transport = fallback;
    return VERDICT_NONE;
}

enum verdict choose_in_trunk(struct proxy *proxy, struct job *job, struct action *action)
{
    struct target *target = &job->target;
    struct pool pool = proxy->trunks->pools[target->route->config.trunk];
    member_set in_service = 0;
    member_set secure = 0;

    for (unsigned i = 0; i < pool.count; i++) {
        const struct api_member *config = &pool.members[i].config;
        in_service |= (member_set)!config->drained << i;
        secure |=
            (member_set)(config->flow.transport == SIP_TLS || !ip_is_set(&config->flow.remote))
            << i;
    }
    /* RFC 3261 §26.2.2 */
    member_set eligible = job->msg.uri.scheme == SIP_SCHEME_SIPS ? in_service & secure : in_service;
    if (unlikely(!eligible))
        return !pool.count   ? VERDICT_UNRESOLVED
               : !in_service ? VERDICT_TRUNK_DRAINED
                             : VERDICT_NO_TRANSPORT;
    const struct member *member = choose_member(proxy, job, action, pool, eligible, NULL);
    target->next = member->uri;
    target->flow = member->config.flow;
    return ip_is_set(&target->flow.remote) ? VERDICT_NONE : VERDICT_TO_RESOLVER;
}

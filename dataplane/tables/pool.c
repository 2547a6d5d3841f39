#include "dataplane/tables/pool.h"

#include <stdlib.h>

static int compare_members(const void *first, const void *second)
{
    const struct api_member *a = &((const struct member *)first)->config;
    const struct api_member *b = &((const struct member *)second)->config;

    if (a->priority != b->priority)
        return a->priority < b->priority ? -1 : 1;
    return memcmp(&a->flow, &b->flow, sizeof(a->flow));
}

void pool_sort(struct member *members, unsigned count)
{
    qsort(members, count, sizeof(*members), compare_members);
}

void pool_add_servers(struct member *members, unsigned count, struct servers *servers,
                      ticks_t until)
{
    for (struct member *member = members; member < members + count; member++) {
        if (!ip_is_set(&member->config.flow.remote))
            continue;
        member->server = servers_add(servers, &member->config.flow, until);
        if (!member->config.probed)
            servers->any_watched = true;
    }
}

member_set pool_up(struct pool pool, const struct servers *servers)
{
    member_set up = 0;

    for (unsigned i = 0; i < pool.count; i++)
        up |= (member_set)!server_is_down(&servers->list[pool.members[i].server]) << i;
    return up;
}

/* Those with no weight are drawn only if all are so. */
static unsigned draw_member(struct pool pool, member_set among, uint32_t hash)
{
    uint64_t total = 0;

    for (member_set left = among; left; left &= left - 1)
        total += pool.members[__builtin_ctzll(left)].config.weight;
    uint64_t mark = (uint64_t)((unsigned __int128)hash *
                                   (total ? total : (uint64_t)__builtin_popcountll(among)) >>
                               32);
    for (;; among &= among - 1) {
        unsigned index = (unsigned)__builtin_ctzll(among);
        uint64_t weight = total ? pool.members[index].config.weight : 1;
        if (mark < weight)
            return index;
        mark -= weight;
    }
}

unsigned pool_pick(struct pool pool, member_set usable, member_set up, uint64_t hash)
{
    member_set good = usable & up;
    member_set peers = 0;

    if (!good)
        return draw_member(pool, usable, (uint32_t)hash);
    uint32_t best = pool.members[__builtin_ctzll(good)].config.priority;
    for (unsigned i = 0; i < pool.count; i++)
        peers |= (member_set)(pool.members[i].config.priority == best) << i;
    unsigned first = draw_member(pool, peers, (uint32_t)hash);
    return good >> first & 1 ? first : draw_member(pool, peers & good, (uint32_t)(hash >> 32));
}

const struct member *pool_member_at(struct pool pool, const struct sip_flow *flow)
{
    for (unsigned i = 0; i < pool.count; i++)
        if (sip_same_peer(&pool.members[i].config.flow, flow))
            return &pool.members[i];
    return NULL;
}

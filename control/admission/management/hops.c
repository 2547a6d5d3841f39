#include "control/admission/management/hops.h"

#include "control/admission/management/peers.h"
#include "control/admission/management/topology.h"

#define NOT_ON_THE_ROUTE (-2)

void way_free(void *argument)
{
    struct way *way = argument;

    g_free(way->tunnel);
    g_free(way->to);
    g_free(way);
}

void hops_clear(struct hops *hops)
{
    g_queue_clear_full(&hops->ahead, way_free);
    g_queue_clear_full(&hops->back, way_free);
}

/* This node's index in the Route; -1 where it stands before all of it. */
static int position(const struct manager *manager, const struct qos_msg *request)
{
    int named = names_find(request->route, manager->name);
    int passed = (int)request->visited->len - (names_find(request->visited, request->from) >= 0);

    if (flow_is_local(&request->source) || !request->route->len)
        return -1;
    if (named >= 0)
        return named;
    const char *entry = name_at(request->route, passed);
    return entry && name_matches(entry, manager->name) ? passed : NOT_ON_THE_ROUTE;
}

const char *hops_entry(const struct manager *manager, const struct qos_msg *request, int ahead)
{
    const GPtrArray *route = request->route;
    int here = position(manager, request);

    if (here == NOT_ON_THE_ROUTE)
        return NULL;
    bool lacks_end = !name_equal(name_at(route, (int)route->len - 1), request->to);
    return here + ahead == (int)route->len && lacks_end ? request->to
                                                        : name_at(route, here + ahead);
}

static bool was_passed(const struct manager *manager, const struct qos_msg *invite,
                       const char *name)
{
    return name_equal(name, manager->name) || name_equal(name, invite->from) ||
           names_find(invite->visited, name) >= 0;
}

/* Whether `name` may stand for the entry: a wildcard never takes a path through an end. */
static bool may_stand_for(const struct manager *manager, const struct qos_msg *invite,
                          const char *entry, const char *name)
{
    if (!name_is_pattern(entry))
        return name_equal(entry, name);
    return name_matches(entry, name) && !was_passed(manager, invite, name) &&
           !name_equal(name, invite->to) && !g_str_has_prefix(name, "AM_");
}

static bool leads_to_domain(const GPtrArray *reaches, const char *next)
{
    for (guint i = 0; i < reaches->len; i++)
        if (name_equal(((const struct advert *)reaches->pdata[i])->sender, next))
            return true;
    return false;
}

/* One more than the best rank among the ways on from `next`; 0 if it has advertised none. */
static unsigned rank_onward(const struct manager *manager, const struct qos_msg *invite,
                            const char *next, uint32_t rate)
{
    const char *after = hops_entry(manager, invite, 2);
    unsigned best = 0;

    if (!after)
        return 1 + BEST_RANK;
    g_autoptr(GPtrArray) spans = topology_spans(manager, next, after);
    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = spans->pdata[i];
        if (may_stand_for(manager, invite, after, span->end))
            best = MAX(best, 1 + span_rank(span, rate));
    }
    /* §5.2.4.1: before a wildcard, it is enough that it reaches the domain. */
    g_autoptr(GPtrArray) reaches =
        !best && name_is_pattern(after) ? topology_reaches(manager, name_domain(after)) : NULL;
    return reaches && leads_to_domain(reaches, next) ? 1 : best;
}

static int compare_ways(gconstpointer a, gconstpointer b, gpointer unused)
{
    uint64_t first = ((const struct way *)a)->merit;
    uint64_t second = ((const struct way *)b)->merit;

    (void)unused;
    return first >= second ? -1 : 1;
}

/* `promise` outweighs the class, which outweighs the room. Returns why it is of no use. */
static enum verdict add_way(const struct manager *manager, GQueue *ways,
                            const struct own_tunnel *tunnel, const struct demand *demand,
                            uint64_t promise)
{
    const struct config_tunnel *config = tunnel->config;
    bool same_class = config->resource_class == demand->resource_class;

    if (config->max_burst && demand->rates.burst > config->max_burst)
        return VERDICT_HOP_FULL;
    struct way way = {g_strdup(config->name.text), g_strdup(tunnel->to),
                      *peers_flow(manager, tunnel->to),
                      promise << 33 | (uint64_t)same_class << 32 | tunnel->free};
    g_queue_insert_sorted(ways, g_memdup2(&way, sizeof(way)), compare_ways, NULL);
    return VERDICT_NONE;
}

/* A tunnel that is down keeps what it holds, so the workers judge a resize there. */
static bool is_open_to(const struct manager *manager, const struct own_tunnel *tunnel,
                       const char *kept)
{
    const struct peer *peer = peers_find(manager, tunnel->to);
    return kept ? peer && peer->flow.port && !peer->silent : tunnel_is_usable(manager, tunnel);
}

/* Of 883, 882 and 881, each tells that a tunnel came nearer to serving than the one before. */
static enum verdict nearer(enum verdict a, enum verdict b)
{
    return verdicts[a].status < verdicts[b].status ? a : b;
}

enum verdict hops_find(const struct manager *manager, const struct qos_msg *invite,
                       const struct demand *demand, const char *kept, struct hops *hops)
{
    const char *next = hops_entry(manager, invite, 1);
    enum verdict refusal = VERDICT_NO_SUCH_TUNNEL;

    hops->named = !next || !name_is_pattern(next) || name_equal(invite->to, manager->name);
    if (name_equal(invite->to, manager->name)) {
        if (!manager->config->node.admits)
            return refusal;
        g_queue_push_tail(&hops->ahead, g_new0(struct way, 1));
        return VERDICT_NONE;
    }
    g_autoptr(GPtrArray) reaches = topology_reaches(manager, name_domain(invite->to));
    for (guint i = 0; next && i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (!may_stand_for(manager, invite, next, tunnel->to) ||
            (kept && strcmp(kept, tunnel->config->name.text) != 0))
            continue;
        if (!is_open_to(manager, tunnel, kept)) {
            refusal = nearer(refusal, VERDICT_HOP_DOWN);
            continue;
        }
        unsigned onward = kept ? 1 : rank_onward(manager, invite, tunnel->to, demand->rates.rate);
        uint64_t promise = (onward > 1) * 2U + leads_to_domain(reaches, tunnel->to);
        if (onward && add_way(manager, &hops->ahead, tunnel, demand, promise))
            refusal = VERDICT_HOP_FULL;
    }
    return hops->ahead.length ? VERDICT_NONE : refusal;
}

enum verdict hops_find_back(const struct manager *manager, const struct qos_msg *invite,
                            const struct demand *demand, const char *kept, struct hops *hops)
{
    enum verdict refusal = VERDICT_NO_SUCH_TUNNEL;

    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (!name_equal(tunnel->to, qos_msg_previous(invite)) ||
            (kept && strcmp(kept, tunnel->config->name.text) != 0))
            continue;
        if (!is_open_to(manager, tunnel, kept))
            refusal = nearer(refusal, VERDICT_HOP_DOWN);
        else if (add_way(manager, &hops->back, tunnel, demand, 0))
            refusal = VERDICT_HOP_FULL;
    }
    return hops->back.length ? VERDICT_NONE : refusal;
}

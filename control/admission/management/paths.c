#include "control/admission/management/paths.h"

#include "control/admission/management/demand.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/topology.h"

#define ANY_NODE "*@*"
/* Adverts show two hops. They show more where `peers` lists nodes that are no neighbours. */
#define DEEPEST 4
#define MOST_STEPS 4096
#define RANKS_PER_EXTRA_HOP 2

struct search {
    const struct manager *manager;
    const char *to;
    uint32_t rate;
    GPtrArray *reaches; /* of the destination's domain */
    GPtrArray *walked;  /* borrowed names */
    GPtrArray *found;
    unsigned steps;
};

static int rank_without(struct span span, uint32_t rate, uint32_t held)
{
    span.free.rate =
        (uint32_t)MIN((uint64_t)span.free.rate + held, MAX(span.total.rate, span.free.rate));
    return (int)span_rank(&span, rate);
}

/* Of the best tunnel between the two; BEST_RANK if none is known. */
static unsigned rank_of_hop(const struct manager *manager, const char *start, const char *end,
                            uint32_t rate, uint32_t held)
{
    g_autoptr(GPtrArray) spans = topology_spans(manager, start, end);
    int best = -1;

    for (guint i = 0; i < spans->len; i++)
        best = MAX(best, rank_without(*(struct span *)spans->pdata[i], rate, held));
    for (guint i = 0; name_equal(start, manager->name) && i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        struct span span = span_of_own(manager, tunnel);
        if (name_matches(end, tunnel->to) && tunnel_is_usable(manager, tunnel))
            best = MAX(best, rank_without(span, rate, held));
    }
    return best < 0 ? BEST_RANK : (unsigned)best;
}

unsigned paths_rank(const struct manager *manager, const char *start, const GPtrArray *nodes,
                    uint32_t rate, uint32_t held)
{
    unsigned rank = BEST_RANK;

    for (guint i = 0; i < nodes->len; start = nodes->pdata[i++])
        if (!name_is_pattern(start))
            rank = MIN(rank, rank_of_hop(manager, start, nodes->pdata[i], rate, held));
    return rank;
}

static void choice_free(void *argument)
{
    struct path_choice *choice = argument;

    g_ptr_array_unref(choice->route);
    g_free(choice);
}

/* `nodes`, a wildcard if `open_ended`, and the destination. */
static void add_choice(struct search *search, const GPtrArray *nodes, bool open_ended)
{
    g_autoptr(GPtrArray) route = names_copy(nodes);

    if (open_ended)
        names_add(route, ANY_NODE);
    if (!name_equal(name_at(route, (int)route->len - 1), search->to))
        names_add(route, search->to);
    for (guint i = 0; i < search->found->len; i++)
        if (names_equal(((struct path_choice *)search->found->pdata[i])->route, route))
            return;
    struct path_choice choice = {
        .rank = paths_rank(search->manager, search->manager->name, route, search->rate, 0)};
    choice.route = g_steal_pointer(&route);
    g_ptr_array_add(search->found, g_memdup2(&choice, sizeof(choice)));
}

static bool is_core(const struct search *search, const char *name)
{
    for (guint i = 0; i < search->reaches->len; i++)
        if (name_equal(((struct advert *)search->reaches->pdata[i])->core, name))
            return true;
    return false;
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than DEEPEST */
static void walk(struct search *search, char *node)
{
    const struct manager *manager = search->manager;
    const struct peer *peer = peers_find(manager, node);
    bool arrived = name_equal(node, search->to);

    if (++search->steps > MOST_STEPS || name_equal(node, manager->name) || (peer && peer->silent) ||
        names_find(search->walked, node) >= 0 || (!arrived && g_str_has_prefix(node, "AM_")))
        return;
    g_ptr_array_add(search->walked, node);
    if (arrived || is_core(search, node))
        add_choice(search, search->walked, !arrived);
    g_autoptr(GPtrArray) spans = topology_spans(manager, node, "*");
    for (guint i = 0; !arrived && search->walked->len < DEEPEST && i < spans->len; i++)
        walk(search, ((struct span *)spans->pdata[i])->end);
    g_ptr_array_set_size(search->walked, (int)search->walked->len - 1);
}

/* A core that lies beyond the adverts of tunnels is reached by wildcards. */
static void add_far_cores(struct search *search)
{
    for (guint i = 0; i < search->reaches->len; i++) {
        const struct advert *reach = search->reaches->pdata[i];
        if (reach->distance < 2 || !peers_reach(search->manager, reach->sender))
            continue;
        g_autoptr(GPtrArray) nodes = names_new();
        names_add(nodes, reach->sender);
        while (nodes->len < reach->distance)
            names_add(nodes, ANY_NODE);
        names_add(nodes, reach->core);
        add_choice(search, nodes, true);
    }
}

static int compare_choices(gconstpointer a, gconstpointer b)
{
    const struct path_choice *first = *(struct path_choice *const *)a;
    const struct path_choice *second = *(struct path_choice *const *)b;

    if (!first->rank != !second->rank)
        return first->rank ? -1 : 1;
    if (first->route->len != second->route->len)
        return (int)first->route->len - (int)second->route->len;
    if (first->rank != second->rank)
        return (int)second->rank - (int)first->rank;
    return names_have_pattern(first->route) - names_have_pattern(second->route);
}

GPtrArray *paths_find(const struct manager *manager, const char *to, uint32_t rate)
{
    g_autoptr(GPtrArray) reaches = topology_reaches(manager, name_domain(to));
    g_autoptr(GPtrArray) walked = g_ptr_array_new();
    GPtrArray *found = g_ptr_array_new_with_free_func(choice_free);
    struct search search = {manager, to, rate, reaches, walked, found};

    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (tunnel_is_usable(manager, tunnel))
            walk(&search, tunnel->to);
    }
    add_far_cores(&search);
    g_ptr_array_sort(found, compare_choices);
    for (guint i = 1; i < found->len; i++) {
        struct path_choice *choice = found->pdata[i];
        int extra =
            (int)choice->route->len - (int)((struct path_choice *)found->pdata[0])->route->len;
        if (choice->rank && extra > 0)
            choice->rank = (unsigned)MAX((int)choice->rank - RANKS_PER_EXTRA_HOP * extra, 1);
    }
    return found;
}

GPtrArray *paths_given(const struct manager *manager, const GPtrArray *routes, const char *to,
                       uint32_t rate)
{
    struct search search = {manager, to, rate,
                            .found = g_ptr_array_new_with_free_func(choice_free)};

    for (guint i = 0; i < routes->len; i++)
        add_choice(&search, routes->pdata[i], false);
    for (guint i = 0; i < search.found->len; i++) {
        struct path_choice *choice = search.found->pdata[i];
        choice->rank = MAX(choice->rank, 1);
    }
    return search.found;
}

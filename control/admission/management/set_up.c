/* The search for a new path: which routes are tried, in how many rounds, and when it ends. */
#include "control/admission/management/own_path.h"
#include "control/admission/management/peers.h"

#define TRIES 2

static void give_up(void *argument)
{
    static const GPtrArray no_names;
    struct own_path *own_path = argument;
    /* Only for one Route of the operator's does one hop's refusal say it all. */
    bool plain = own_path->declined || (own_path->given && own_path->invites->len == 1);

    own_path_cancel_round(own_path);
    listener_tell(&own_path->answered,
                  &(struct outcome){own_path->call_id, plain ? own_path->status : 801,
                                    own_path->reason, &no_names, .traces = own_path->traces});
    g_hash_table_remove(own_path->manager->own_paths, own_path->call_id);
}

static void take_new_call_id(struct own_path *own_path)
{
    struct manager *manager = own_path->manager;
    g_autofree char *unique = manager_unique(manager);

    own_path_name(own_path, g_strdup_printf("%s@%s", unique, name_domain(manager->name)));
}

/* Paths that the adverts call full wait until no other is left: the adverts may be stale. */
static guint size_of_round(const struct own_path *own_path)
{
    const GPtrArray *untried = own_path->untried;
    guint at_once = own_path->manager->config->node.paths;
    guint tries = own_path->traces ? 1 : own_path->one_by_one ? TRIES * at_once : TRIES;
    guint most = own_path->given ? untried->len : own_path->one_by_one ? 1 : at_once;
    guint count = 0;
    bool is_late = own_path->urgent &&
                   own_path->manager->timers.now >=
                       own_path->asked_at + seconds_ms(own_path->manager->config->node.hold);

    if (own_path->declined || own_path->tries == tries || is_late ||
        (own_path->one_by_one && own_path->status == 408))
        return 0;
    while (count < MIN(most, untried->len) &&
           (((struct path_choice *)untried->pdata[count])->rank ||
            !((struct path_choice *)untried->pdata[0])->rank))
        count++;
    return count;
}

static void begin_search(struct own_path *own_path)
{
    const struct manager *manager = own_path->manager;
    uint32_t rate = own_path->asked.rates.rate;

    g_clear_pointer(&own_path->untried, g_ptr_array_unref);
    own_path->untried = own_path->given ? paths_given(manager, own_path->given, own_path->to, rate)
                                        : paths_find(manager, own_path->to, rate);
    own_path->tries = 0;
    own_path->contended = !own_path->untried->len && manager_awaits_adverts(manager);
    set_up_go_on(own_path);
}

/* While room is short, each INVITE beyond the first would take it from another path. */
static void search_again(void *argument)
{
    struct own_path *own_path = argument;

    own_path->one_by_one = own_path->cseq > 0;
    own_path->status = own_path->status == 408 ? 801 : own_path->status;
    begin_search(own_path);
}

void set_up_go_on(struct own_path *own_path)
{
    guint count = size_of_round(own_path);

    if (!count) {
        if (own_path->declined || own_path->traces || !own_path_try_later(own_path, search_again))
            alarm_set(&own_path->retransmitter.alarm, &own_path->manager->timers,
                      own_path->traces ? TRACE_GRACE_MS : 0, give_up, own_path);
        return;
    }
    own_path->tries++;
    if (own_path->cseq)
        take_new_call_id(own_path);
    own_path_begin_round(own_path);
    for (guint i = 0; i < count; i++)
        own_path_add_invite(own_path, own_path->untried->pdata[i], count);
    g_ptr_array_remove_range(own_path->untried, 0, count);
}

static bool has_room_at_the_edge(const struct manager *manager, uint32_t rate)
{
    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (tunnel_is_usable(manager, tunnel) && tunnel->config->capacity >= rate)
            return true;
    }
    return false;
}

struct own_path *origin_reserve(struct manager *manager, const struct order *order)
{
    struct own_path *own_path = own_path_new(manager, order->to, &order->demand, order->owner);

    own_path->answered = order->answered;
    own_path->lost = order->lost;
    own_path->urgent = order->urgent;
    own_path->given = order->routes ? g_ptr_array_ref(order->routes) : NULL;
    if (order->traced)
        own_path->traces = g_ptr_array_new_with_free_func((GDestroyNotify)qos_msg_unref);
    own_path_note_failure(own_path, 801,
                          has_room_at_the_edge(manager, order->demand.rates.rate)
                              ? "The adverts show no path to there"
                              : "No tunnel of this node is up and that large");
    take_new_call_id(own_path);
    begin_search(own_path);
    return own_path;
}

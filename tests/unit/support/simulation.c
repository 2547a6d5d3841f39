#include "tests/unit/support/simulation.h"

#include <criterion/criterion.h>

#include "control/admission/management/call_paths.h"
#include "control/admission/management/origin.h"
#include "control/admission/management/saved_path.h"
#include "dataplane/proxy/call_need.h"
#include "dataplane/proxy/holds.h"
#include "dataplane/proxy/proxy.h"
#include "tests/unit/support/config_text.h"
#include "tests/unit/support/rig.h"

#define POLL_MS 100

struct simulation sim;
static GHashTable *tunnels_by_name, *flights, *nodes_by_call;
static struct alarm poll_alarm;

struct stored_path {
    char *owner;
    GString *request;
    uint64_t until;
};

/* A message on the wire, or something on its way between a manager and its worker or its store. */
struct flight {
    struct alarm alarm;
    struct sim_node *from, *to;
    GString *text;
    struct api_hold hold;
    held_fn *held;
    void *argument;
    struct api_need need;
    struct stored_path *stored;
    bool is_orphan; /* the manager that it is from has died */
};

static struct reservations *shard(void)
{
    struct reservations *reservations = &rig.shared.workers[0]->proxy.reservations;

    reservations->now = (ticks_t)(1 + sim.timers.now * TICKS_PER_SECOND / 1000);
    return reservations;
}

/* As the worker does after each hold and each sweep. */
static void publish(void)
{
    proxy_publish(&rig.shared.workers[0]->proxy);
}

static void stored_path_free(void *argument)
{
    struct stored_path *stored = argument;

    g_free(stored->owner);
    text_free(stored->request);
    g_free(stored);
}

static void flight_free(void *argument)
{
    struct flight *flight = argument;

    alarm_stop(&flight->alarm);
    text_free(flight->text);
    g_clear_pointer(&flight->stored, stored_path_free);
    g_free(flight);
}

static void launch(struct flight flight, uint64_t delay, deferred_fn *land)
{
    struct flight *copy = g_memdup2(&flight, sizeof(flight));

    g_hash_table_add(flights, copy);
    alarm_set(&copy->alarm, &sim.timers, delay, land, copy);
}

static void on_wake(void *argument)
{
    struct sim_node *node = argument;
    struct timers *timers = &node->manager->timers;

    timers_run(timers, sim.timers.now);
    alarm_set(&node->wake, &sim.timers, timers_next(timers) - timers->now, on_wake, node);
}

struct manager *sim_manager(struct sim_node *node)
{
    node->manager->timers.now = sim.timers.now;
    alarm_set(&node->wake, &sim.timers, 0, on_wake, node);
    return node->manager;
}

static void deliver(void *argument)
{
    struct flight *flight = argument;

    if (flight->to->receive)
        flight->to->receive(flight->to, &flight->from->flow, text_of(flight->text));
    else if (flight->to->manager)
        manager_receive(sim_manager(flight->to), &flight->from->flow, text_of(flight->text));
    g_hash_table_remove(flights, flight);
}

static bool chance(unsigned percent)
{
    return (unsigned)g_rand_int_range(sim.random, 0, 100) < percent;
}

static void send_text(void *host, const struct sip_flow *to, struct str text)
{
    struct sim_node *node = sim.nodes->pdata[to->remote.bytes[14] << 8 | to->remote.bytes[15]];

    sim.largest_message = MAX(sim.largest_message, text.len);
    for (int copies = 1 + chance(sim.weather.repeated); copies; copies--)
        if (!chance(sim.weather.lost))
            launch(
                (struct flight){.from = host, .to = node, .text = text_copy(text)},
                (uint64_t)g_rand_int_range(sim.random, 1, chance(sim.weather.held_up) ? 6000 : 20),
                deliver);
}

void sim_send(struct sim_node *from, const struct sip_flow *to, struct str text)
{
    send_text(from, to, text);
}

static void apply_hold(void *argument)
{
    struct flight *flight = argument;
    struct tunnel *tunnel = g_hash_table_lookup(tunnels_by_name, flight->hold.tunnel);

    flight->hold.slot = tunnel->slot;
    enum verdict verdict = holds_apply(shard(), &flight->hold, text_of(flight->text));
    publish();
    struct api_tunnel_state state = tunnel_state(tunnel);
    if (share_total(&state) > tunnel->capacity)
        cr_assert_fail("%s holds %u of %u", tunnel->name, share_total(&state), tunnel->capacity);
    if (flight->held && !flight->is_orphan) {
        sim_manager(flight->from);
        flight->held(flight->argument, verdict);
    }
    g_hash_table_remove(flights, flight);
}

static void send_hold(void *host, const struct api_hold *hold, const char *call_id, held_fn *held,
                      void *argument)
{
    launch((struct flight){.from = host,
                           .text = g_string_new(call_id),
                           .hold = *hold,
                           .held = held,
                           .argument = argument},
           1, apply_hold);
}

static void resolve(void *host, const char *name)
{
    cr_assert_fail("%s does not know where %s is", ((struct sim_node *)host)->name, name);
}

static struct ip_addr address_toward(void *host, const struct ip_addr *peer)
{
    (void)peer;
    return ((struct sim_node *)host)->flow.remote;
}

static void store(void *argument)
{
    struct flight *flight = argument;
    const char *call_id = flight->text->str;

    if (!flight->is_orphan) {
        if (flight->stored->request->len)
            g_hash_table_insert(flight->from->stored, g_strdup(call_id),
                                g_steal_pointer(&flight->stored));
        else
            g_hash_table_remove(flight->from->stored, call_id);
        origin_on_saved(sim_manager(flight->from), call_id);
    }
    g_hash_table_remove(flights, flight);
}

static void save(void *host, const struct saved_path *path)
{
    struct stored_path stored = {g_strdup(path->owner), text_copy(path->request),
                                 sim.timers.now + path->lifetime};

    launch((struct flight){.from = host,
                           .text = g_string_new(path->call_id),
                           .stored = g_memdup2(&stored, sizeof(stored))},
           10, store);
}

static void restore(void *call_id, void *value, void *node)
{
    const struct stored_path *stored = value;

    cr_assert_null(saved_path_restore(
        sim_manager(node),
        &(struct saved_path){call_id, stored->owner, text_of(stored->request),
                             stored->until - MIN(sim.timers.now, stored->until)}));
}

/* At once, as the outcome that may follow it does. */
static void tell_need(void *unused, const struct api_need *need, struct str call_id)
{
    struct sim_node *node = g_hash_table_lookup(nodes_by_call, &need->call);

    (void)unused;
    if (node && node->manager)
        call_paths_note(sim_manager(node), need, call_id);
}

static void repeat_need(void *argument)
{
    struct flight *flight = argument;

    call_need_repeat(shard(), flight->need.call);
    g_hash_table_remove(flights, flight);
}

static void ask_need(void *host, uint64_t call)
{
    launch((struct flight){.from = host, .need.call = call}, 1, repeat_need);
}

struct reservations *sim_workers_of(struct sim_node *node, uint64_t call)
{
    g_hash_table_replace(nodes_by_call, g_memdup2(&call, sizeof(call)), node);
    return shard();
}

static void poll_tunnels(void *unused)
{
    while (reservations_sweep(shard()))
        continue;
    publish();
    for (guint i = 0; i < sim.nodes->len; i++) {
        struct sim_node *node = sim.nodes->pdata[i];
        for (guint k = 0; node->manager && k < node->manager->tunnels->len; k++) {
            const struct own_tunnel *own = node->manager->tunnels->pdata[k];
            const struct tunnel *tunnel =
                g_hash_table_lookup(tunnels_by_name, own->config->name.text);
            struct api_tunnel_state state = tunnel_state(tunnel);
            if (own->free != tunnel->capacity - share_total(&state))
                manager_note_free(sim_manager(node), tunnel->name,
                                  tunnel->capacity - share_total(&state));
        }
    }
    alarm_set(&poll_alarm, &sim.timers, POLL_MS, poll_tunnels, unused);
}

static void node_free(void *argument)
{
    struct sim_node *node = argument;

    sim_kill(node);
    g_clear_pointer(&node->config, config_free);
    g_hash_table_unref(node->stored);
    text_free(node->yaml);
    text_free(node->tunnels);
    text_free(node->peers);
    g_free(node->name);
    g_free(node);
}

void sim_begin(uint32_t seed)
{
    rig_start((struct rig_config){.top = "limits: {bindings: 64, calls: 100000}\n"});
    sim = (struct simulation){.random = g_rand_new_with_seed(seed),
                              .timers = {g_sequence_new(NULL), 1000},
                              .nodes = g_ptr_array_new_with_free_func(node_free),
                              .tunnels = g_ptr_array_new()};
    tunnels_by_name = g_hash_table_new(g_str_hash, g_str_equal);
    flights = g_hash_table_new_full(NULL, NULL, flight_free, NULL);
    nodes_by_call = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    shard()->tell_need = tell_need;
    shard()->policy = rig.shared.tables->policy->config;
    poll_tunnels(NULL);
}

void sim_end(void)
{
    g_ptr_array_unref(sim.nodes);
    g_ptr_array_unref(sim.tunnels);
    g_hash_table_unref(flights);
    g_hash_table_unref(nodes_by_call);
    g_hash_table_unref(tunnels_by_name);
    g_sequence_free(sim.timers.alarms);
    g_rand_free(sim.random);
    workers_destroy(&rig.shared);
}

struct sim_node *sim_add(const char *name, const char *settings)
{
    struct sim_node *node = g_new(struct sim_node, 1);
    const uint8_t address[4] = {10, 1, (uint8_t)(sim.nodes->len >> 8), (uint8_t)sim.nodes->len};

    *node = (struct sim_node){
        g_strdup(name),
        g_string_new(NULL),
        g_string_new("tunnels:\n"),
        g_string_new("peers:\n"),
        .flow = {.remote = ip_from_wire(address, true), .port = SIP_PORT},
        .stored = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, stored_path_free)};
    g_string_printf(
        node->yaml,
        "interfaces: [{name: a, device: b, trusted: true}]\nnode: {uri: 'sip:%s', role: %s, %s}\n",
        name, g_str_has_prefix(name, "AM") ? "am" : "cm", settings);
    g_ptr_array_add(sim.nodes, node);
    return node;
}

static char *tunnel_name(const char *from, const char *to)
{
    return g_strdelimit(g_strconcat(from, "-", to, NULL), "@", '.');
}

const struct tunnel *sim_tunnel_between(const char *from, const char *to)
{
    g_autofree char *name = tunnel_name(from, to);
    return g_hash_table_lookup(tunnels_by_name, name);
}

void sim_tunnel(struct sim_node *from, const struct sim_node *to, uint32_t capacity)
{
    g_autofree char *name = tunnel_name(from->name, to->name);
    struct api_tunnel config = {.capacity = capacity};
    char address[IP_TEXT_SIZE];

    if (sim_tunnel_between(from->name, to->name))
        return;
    g_strlcpy(config.name, name, sizeof(config.name));
    struct tunnel *tunnel = tunnels_configure(&rig.shared.tables->tunnels, &config);
    cr_assert_not_null(tunnel);
    g_hash_table_insert(tunnels_by_name, tunnel->name, tunnel);
    g_ptr_array_add(sim.tunnels, tunnel);
    g_string_append_printf(from->tunnels, "- {name: %s, capacity: %u, to: 'sip:%s'}\n", name,
                           capacity, to->name);
    g_string_append_printf(from->peers, "- {uri: 'sip:%s', address: %s}\n", to->name,
                           ip_format(&to->flow.remote, address).p);
}

void sim_start(struct sim_node *node)
{
    static const struct manager_host ops = {send_text,      send_hold, resolve,
                                            address_toward, save,      ask_need};

    if (!node->config) {
        g_autofree char *yaml =
            g_strconcat(node->yaml->str, node->tunnels->str, node->peers->str, NULL);
        node->config = config_of_text(str_of(yaml), NULL);
    }
    node->manager = manager_new(&ops, node, node->verdicts, g_rand_int(sim.random), sim.timers.now);
    manager_configure(sim_manager(node), node->config);
    g_hash_table_foreach(node->stored, restore, node);
}

static void orphan(void *flight, void *same, void *node)
{
    (void)same;
    if (((struct flight *)flight)->from == node)
        ((struct flight *)flight)->is_orphan = true;
}

void sim_kill(struct sim_node *node)
{
    g_hash_table_foreach(flights, orphan, node);
    g_clear_pointer(&node->manager, manager_free);
    alarm_stop(&node->wake);
}

struct sim_node *sim_find(const char *name)
{
    for (guint i = 0; i < sim.nodes->len; i++)
        if (name_equal(((struct sim_node *)sim.nodes->pdata[i])->name, name))
            return sim.nodes->pdata[i];
    return NULL;
}

void sim_run(uint64_t milliseconds)
{
    uint64_t end = sim.timers.now + milliseconds;

    while (sim.timers.now < end)
        timers_run(&sim.timers, MIN(timers_next(&sim.timers), end));
}

uint32_t sim_share(const struct tunnel *tunnel, const char *call_id)
{
    struct api_hold hold = {0};

    memcpy(hold.tunnel, tunnel->name, sizeof(hold.tunnel));
    uint64_t key = holds_key(&rig.shared.tables->keys, &hold, str_of(call_id));
    const struct call *call = calls_find(&shard()->calls, key);

    return call ? share_total(&call->legs[0].share) : 0;
}

uint64_t sim_total_held(void)
{
    uint64_t total = 0;

    for (guint i = 0; i < sim.tunnels->len; i++) {
        struct api_tunnel_state state = tunnel_state(sim.tunnels->pdata[i]);
        total += share_total(&state);
    }
    return total;
}

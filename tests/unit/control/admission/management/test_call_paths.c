/*
 * Ordinary calls across the eight nodes of draft-gibson's Figure 4, simulated. The workers' own
 * code reads each call's messages. SIPWEIR_SEED chooses another run.
 */
#include <criterion/criterion.h>

#include "control/admission/management/call_paths.h"
#include "control/admission/management/own_path.h"
#include "tests/unit/support/simulation.h"

#define CAPACITY 960
#define SESSION_SECONDS 60
#define MOST_CALLS 2000

struct sim_call {
    uint64_t key;
    uint32_t attempt;
    uint32_t rate, offered;
    bool is_up, is_waiting, is_ringing;
    unsigned refusals;
    uint64_t began, waited;
};

static struct sim_call calls[MOST_CALLS];
static unsigned call_count, granted_offers, refused_offers;
static struct sim_node *origin;

static struct sim_node *node_named(const char *user)
{
    g_autofree char *name = g_strconcat(user, "@net", NULL);
    struct sim_node *node = sim_find(name);

    return node ? node : sim_add(name, "session: " G_STRINGIFY(SESSION_SECONDS));
}

static void start_figure_4(bool both_ways)
{
    static const char *const tunnels[][2] = {
        {"AM_O", "CM11"}, {"AM_O", "CM13"}, {"CM11", "CM24"}, {"CM11", "CM29"}, {"CM13", "CM29"},
        {"CM24", "CM36"}, {"CM29", "CM31"}, {"CM29", "CM36"}, {"CM31", "AM_T"}, {"CM36", "AM_T"}};

    for (size_t i = 0; i < ARRAY_SIZE(tunnels); i++) {
        struct sim_node *from = node_named(tunnels[i][0]);
        struct sim_node *to = node_named(tunnels[i][1]);
        /* Only the last two are narrow, so that any choice of paths can fill them. */
        uint32_t capacity = g_str_has_prefix(to->name, "AM") ? CAPACITY : 2 * CAPACITY;
        sim_tunnel(from, to, capacity);
        if (both_ways)
            sim_tunnel(to, from, capacity);
    }
    origin = node_named("AM_O");
    g_string_append(origin->yaml, "routes: [{match: '*', to: 'sip:far', path: 'sip:AM_T@net'}]\n");
    for (guint i = 0; i < sim.nodes->len; i++)
        sim_start(sim.nodes->pdata[i]);
    sim_run(3000);
}

static void begin(void)
{
    sim_begin(str_leading_u32(str_of(g_getenv("SIPWEIR_SEED")), 1));
}

TestSuite(call_paths, .init = begin, .fini = sim_end);

static uint32_t between(int least, int bound)
{
    return (uint32_t)g_rand_int_range(sim.random, least, bound);
}

static struct call_event event_of(const struct sim_call *call, enum sip_method method,
                                  unsigned status, uint32_t rate)
{
    return (struct call_event){.from = call->key,
                               .to = call->is_up || status ? call->key + 1 : 0,
                               .attempt = call->attempt,
                               .sdp = {{rate}, .active = 1, .present = rate != 0},
                               .status = (uint16_t)status,
                               .method = method,
                               .ends_dialog = method == SIP_BYE && status};
}

static void observe(const struct sim_call *call, enum sip_method method, unsigned status,
                    uint32_t rate)
{
    struct call_event event = event_of(call, method, status, rate);

    reservations_observe(sim_workers_of(origin, call->key), NULL, &event);
}

static void on_path(void *argument, bool granted)
{
    struct sim_call *call = argument;

    call->is_waiting = false;
    call->is_ringing = granted;
    call->refusals += !granted;
    call->waited = sim.timers.now - call->began;
    *(granted ? &granted_offers : &refused_offers) += 1;
}

/* As a branch is: admitted by the workers, and then held for its path. */
static void offer(struct sim_call *call, uint32_t rate)
{
    struct reservations *workers = sim_workers_of(origin, call->key);
    uint32_t far_end = name_digest("AM_T@net");

    call->attempt++;
    call->offered = rate;
    call->is_waiting = true;
    call->began = sim.timers.now;
    struct call_event event = event_of(call, SIP_INVITE, 0, rate);
    cr_assert_not(reservations_admit(
        workers, NULL, &event,
        &(struct admission){.call_id = STR("call"), .far_end = far_end, .kept = true}));
    cr_assert_eq(reservations_ask_for_path(workers, &event, far_end), call->key);
    call_paths_await(sim_manager(origin), (struct path_offer){call->key, far_end, call->attempt},
                     on_path, call);
}

static struct sim_call *dial(uint32_t rate)
{
    struct sim_call *call = &calls[call_count++];

    cr_assert_leq(call_count, MOST_CALLS);
    *call = (struct sim_call){.key = 2ULL * call_count};
    offer(call, rate);
    return call;
}

static void end_offer(struct sim_call *call, unsigned status, uint32_t rate)
{
    observe(call, SIP_INVITE, status, rate);
    call->is_up |= status == 200;
    call->rate = status == 200 ? rate : call->rate;
    call->is_ringing = false;
    call->offered = 0;
}

static void hang_up(struct sim_call *call)
{
    if (call->offered)
        end_offer(call, 487, 0);
    if (call->is_up)
        observe(call, SIP_BYE, 200, 0);
    call->is_up = false;
}

/* The 503s and the 488s pass the workers. */
static void run_for(uint64_t milliseconds)
{
    for (uint64_t end = sim.timers.now + milliseconds; sim.timers.now < end;) {
        sim_run(25);
        for (struct sim_call *call = calls; call < calls + call_count; call++)
            if (call->offered && !call->is_waiting && !call->is_ringing)
                end_offer(call, 503, 0);
    }
}

/* What the emptiest of its path's tunnels holds for it; 0 if it has no path. */
static uint32_t least_share_of(const struct sim_call *call)
{
    const struct call_path *path = g_hash_table_lookup(origin->manager->call_paths, &call->key);
    const char *here = origin->name;
    uint32_t least = path && path->held ? UINT32_MAX : 0;

    for (guint i = 0; least && i < path->own_path->path->len; i++) {
        const char *next = name_at(path->own_path->path, (int)i);
        least = MIN(least, sim_share(sim_tunnel_between(here, next), path->own_path->call_id));
        if (sim_tunnel_between(next, here))
            least = MIN(least, sim_share(sim_tunnel_between(next, here), path->own_path->call_id));
        here = next;
    }
    return least;
}

static void expect_nothing_left(void)
{
    cr_assert_eq(sim_total_held(), 0);
    for (guint i = 0; i < sim.nodes->len; i++) {
        const struct sim_node *node = sim.nodes->pdata[i];
        cr_assert_eq(g_hash_table_size(node->manager->call_paths) +
                         g_hash_table_size(node->manager->own_paths) +
                         g_hash_table_size(node->manager->arrivals) +
                         g_hash_table_size(node->stored),
                     0, "at %s", node->name);
    }
}

static void hang_up_all(void)
{
    for (struct sim_call *call = calls; call < calls + call_count; call++)
        hang_up(call);
}

static void fill_in_one_burst(uint64_t tunnels_a_path)
{
    const unsigned room = 2 * CAPACITY / 80;

    while (call_count < room + 6)
        dial(80);
    run_for(4500);
    cr_assert(granted_offers == room && refused_offers == 6, "%u granted, %u refused",
              granted_offers, refused_offers);
    cr_assert_eq(sim_total_held(), room * 80 * tunnels_a_path);

    const struct sim_call *late = dial(80);
    run_for(500);
    cr_assert_eq(late->refusals, 1, "a network that is truly full refuses at once");
    hang_up_all();
    run_for(300);
    expect_nothing_left();
}

Test(call_paths, a_burst_fills_the_last_tunnels_before_any_call_is_refused)
{
    start_figure_4(false);
    fill_in_one_burst(4);
}

Test(call_paths, so_it_does_where_tunnels_lead_back)
{
    start_figure_4(true);
    fill_in_one_burst(8);
}

Test(call_paths, the_losing_forks_are_free_as_soon_as_the_call_rings)
{
    start_figure_4(true);
    const struct sim_call *call = dial(100);
    run_for(150);
    cr_assert_gt(sim_total_held(), 800);
    while (call->is_waiting)
        run_for(25);
    run_for(100);
    cr_assert(call->is_ringing && call->waited < 400);
    cr_assert_eq(sim_total_held(), 800);
}

static void act(void)
{
    struct sim_call *call =
        call_count ? &calls[call_count - between(1, (int)MIN(call_count, 40) + 1)] : NULL;
    uint32_t choice = between(0, 10);

    if (!call || (choice < 2 && origin->manager))
        dial(between(20, 300));
    else if (choice == 2)
        hang_up(call);
    else if (call->is_ringing && choice < 8)
        end_offer(call, 200, between(20, (int)call->offered + 1));
    else if (call->is_ringing)
        end_offer(call, 486, 0);
    else if (call->is_up && !call->offered && choice < 5 && origin->manager)
        offer(call, between(20, 400));
    if (call_count > 40)
        hang_up(&calls[call_count - 41]);
}

static void expect_counted(void)
{
    for (const struct sim_call *call = calls; origin->manager && call < calls + call_count;
         call++) {
        uint32_t needs = MAX(call->is_up ? call->rate : 0, call->is_ringing ? call->offered : 0);
        cr_assert_geq(least_share_of(call), needs, "call %td has %u of %u", call - calls,
                      least_share_of(call), needs);
    }
}

/* Any node. It is dead for half a second, and takes no last write with it if `is_tidy`. */
static void restart_one(bool is_tidy)
{
    struct sim_node *node = between(0, 2) ? origin : sim.nodes->pdata[between(0, 8)];

    if (is_tidy)
        run_for(5000);
    sim_kill(node);
    for (int step = 0; step < 20; step++) {
        act();
        run_for(25);
    }
    sim_start(node);
}

static void run_traffic(int seconds, bool is_tidy)
{
    for (int step = 1; step <= 40 * seconds; step++) {
        act();
        run_for(25);
        if (step % 200 == 0)
            restart_one(is_tidy);
        if (is_tidy)
            expect_counted();
    }
    cr_assert(granted_offers > 100 && refused_offers > 20, "%u granted, %u refused", granted_offers,
              refused_offers);
    hang_up_all();
}

Test(call_paths, each_call_has_what_it_needs_through_restarts_and_all_is_freed_at_once)
{
    sim.weather.repeated = 10;
    start_figure_4(true);
    run_traffic(60, true);
    run_for(6000);
    expect_nothing_left();
}

Test(call_paths, nothing_stays_held_though_messages_are_lost_and_nodes_crash_at_any_moment)
{
    sim.weather = (struct weather){.lost = 5, .repeated = 5, .held_up = 1};
    start_figure_4(true);
    run_traffic(100, false);
    run_for((2 * SESSION_SECONDS + 50) * 1000ULL);
    expect_nothing_left();
}

/* Networks of management nodes, simulated. SIPWEIR_SEED chooses another run. */
#include <criterion/criterion.h>

#include "control/admission/management/origin.h"
#include "control/admission/management/terminal.h"
#include "tests/unit/support/simulation.h"

#define CORES 12
#define EDGES 80
#define ENDS 120
#define SESSION_SECONDS 60

struct booking {
    struct sim_node *from, *to;
    uint32_t rate, asked;
    bool two_way, busy, lost;
    unsigned status;
    char *call_id;
    GPtrArray *path; /* while it is up */
};

static GPtrArray *bookings;
static unsigned granted, refusals;

static void booking_free(void *argument)
{
    struct booking *booking = argument;

    g_clear_pointer(&booking->path, g_ptr_array_unref);
    g_free(booking->call_id);
    g_free(booking);
}

static void begin(void)
{
    sim_begin(str_leading_u32(str_of(g_getenv("SIPWEIR_SEED")), 1));
    bookings = g_ptr_array_new_with_free_func(booking_free);
}

static void end(void)
{
    sim_end();
    g_ptr_array_unref(bookings);
}

TestSuite(network, .init = begin, .fini = end);

static int between(int least, int bound)
{
    return g_rand_int_range(sim.random, least, bound);
}

static void on_answered(void *argument, const struct outcome *outcome)
{
    struct booking *booking = argument;

    booking->busy = false;
    booking->status = outcome->status;
    *(outcome->status == 200 ? &granted : &refusals) += 1;
    /* After silence, the old size or the new may stand until the next refresh. */
    booking->rate = outcome->status == 200 ? booking->asked : MIN(booking->rate, booking->asked);
    if (outcome->status == 200 && !booking->path) {
        booking->call_id = g_strdup(outcome->call_id);
        booking->path = names_copy(outcome->path);
    }
}

static void on_lost(void *argument, const struct outcome *outcome)
{
    struct booking *booking = argument;

    booking->lost = outcome->status;
    g_clear_pointer(&booking->path, g_ptr_array_unref);
}

static struct booking *book(struct sim_node *from, struct sim_node *to, uint32_t rate, bool two_way)
{
    struct booking *booking = g_new(struct booking, 1);

    *booking = (struct booking){from, to, .asked = rate, .two_way = two_way, .busy = true};
    g_ptr_array_add(bookings, booking);
    origin_reserve(
        sim_manager(from),
        &(struct order){.to = to->name,
                        .demand = {.rates.rate = rate, .direction = two_way ? TWO_WAY : ONE_WAY},
                        .answered = {on_answered, booking},
                        .lost = {on_lost, booking}});
    return booking;
}

static void release(const struct booking *booking)
{
    if (booking->path)
        cr_assert(origin_release(sim_manager(booking->from), booking->call_id, (struct listener){0},
                                 false));
}

/* No counter passes its capacity; so if each live session is in them, no tunnel is over-admitted.
 */
static void expect_counted(const struct booking *booking)
{
    const char *here = booking->from->name;
    uint32_t rate = MIN(booking->rate, booking->asked);

    if (!booking->path || !g_hash_table_contains(booking->to->manager->arrivals, booking->call_id))
        return;
    for (guint i = 0; i < booking->path->len; here = booking->path->pdata[i++]) {
        const char *next = booking->path->pdata[i];
        if (sim_share(sim_tunnel_between(here, next), booking->call_id) < rate ||
            (booking->two_way &&
             sim_share(sim_tunnel_between(next, here), booking->call_id) < rate))
            cr_assert_fail("%s is not counted between %s and %s", booking->call_id, here, next);
    }
}

static void link_both_ways(struct sim_node *a, struct sim_node *b, uint32_t capacity)
{
    sim_tunnel(a, b, capacity);
    sim_tunnel(b, a, capacity);
}

static struct sim_node *node_at(int index)
{
    return sim.nodes->pdata[index];
}

static void start_all(void)
{
    for (guint i = 0; i < sim.nodes->len; i++)
        sim_start(sim.nodes->pdata[i]);
    sim_run(3000);
}

static void build_carrier(void)
{
    for (int i = 0; i < CORES + EDGES + ENDS; i++) {
        g_autofree char *name = i < CORES + EDGES ? g_strdup_printf("CM_%d@net", i)
                                                  : g_strdup_printf("AM_%d@site%d", i, i);
        sim_add(name, "max-hops: 4, advert-interval: 20, session: " G_STRINGIFY(SESSION_SECONDS));
    }
    for (int i = CORES; i < CORES + EDGES; i++)
        for (int k = 0; k < 3; k++)
            link_both_ways(node_at(i), node_at(between(0, CORES)), (uint32_t)between(200, 1000));
    for (int i = CORES + EDGES; i < CORES + EDGES + ENDS; i++)
        for (int k = 0; k < 2; k++)
            link_both_ways(node_at(i), node_at(between(CORES, CORES + EDGES)),
                           (uint32_t)between(300, 1200));
    start_all();
}

static void act(void)
{
    struct booking *booking =
        bookings->len ? bookings->pdata[between(0, (int)bookings->len)] : NULL;
    int choice = between(0, 10);
    int from = between(0, ENDS);

    if (choice < 6 || !booking) {
        book(node_at(CORES + EDGES + from),
             node_at(CORES + EDGES + (from + between(1, ENDS)) % ENDS), (uint32_t)between(20, 300),
             choice == 0);
    } else if (choice < 8 && booking->path && !booking->busy) {
        booking->busy = true;
        booking->asked = (uint32_t)between(20, 500);
        cr_assert_null(origin_resize(sim_manager(booking->from), booking->call_id,
                                     (struct rates){booking->asked},
                                     (struct listener){on_answered, booking}));
    } else if (choice == 8) {
        release(booking);
    } else if (booking->path) {
        terminal_release(sim_manager(booking->to), booking->call_id, (struct listener){0});
    }
}

static void run_traffic(int seconds, bool with_deaths)
{
    for (int step = 0; step < 40 * seconds; step++) {
        act();
        sim_run(25);
        if (with_deaths && step % 40 == 0) {
            struct sim_node *node = node_at(between(0, CORES + EDGES));
            bool stays_dead = node->manager && between(0, 2);
            sim_kill(node);
            if (!stays_dead)
                sim_start(node);
        }
        for (guint i = 0; step % 20 == 0 && i < bookings->len; i++)
            expect_counted(bookings->pdata[i]);
    }
    sim_run(10000);
    cr_assert(granted > 200 && refusals > 50, "%u granted, %u refused", granted, refusals);
    for (guint i = 0; i < bookings->len; i++)
        release(bookings->pdata[i]);
}

static void expect_nothing_left(void)
{
    cr_assert_eq(sim_total_held(), 0);
    for (guint i = 0; i < sim.nodes->len; i++) {
        const struct manager *manager = node_at((int)i)->manager;
        if (manager)
            cr_assert_eq(g_hash_table_size(manager->sessions) +
                             g_hash_table_size(manager->own_paths) +
                             g_hash_table_size(manager->arrivals) +
                             g_hash_table_size(manager->byes) + manager->attempts,
                         0, "at %s", manager->name);
    }
    for (guint i = 0; i < bookings->len; i++)
        cr_assert_not(((struct booking *)bookings->pdata[i])->busy);
    cr_assert_leq(sim.largest_message, 1452);
}

Test(network, is_empty_as_soon_as_all_have_hung_up_though_messages_repeat)
{
    sim.weather.repeated = 20;
    build_carrier();
    run_traffic(20, false);
    cr_assert_gt(sim_total_held(), 0);
    sim_run(500);
    cr_assert_eq(sim_total_held(), 0);
}

Test(network, never_over_admits_and_drains_though_messages_are_lost_and_nodes_die)
{
    sim.weather = (struct weather){.lost = 8, .repeated = 8, .held_up = 3};
    build_carrier();
    run_traffic(30, true);
    sim_run((SESSION_SECONDS + 50) * 1000ULL);
    expect_nothing_left();
}

Test(network, finds_a_path_of_any_length_and_keeps_it_fresh)
{
    for (int hops = 1; hops <= 8; hops++) {
        for (int i = 0; i <= hops; i++) {
            g_autofree char *name =
                g_strdup_printf("%s_%d@chain%d", i % hops ? "CM" : "AM", i, hops);
            struct sim_node *node = sim_add(name, "session: 10");
            if (i)
                sim_tunnel(node_at((int)sim.nodes->len - 2), node, 100);
        }
    }
    start_all();
    for (int hops = 1, first = 0; hops <= 8; first += ++hops) {
        const struct booking *booking = book(node_at(first), node_at(first + hops), 100, false);
        sim_run(30000);
        cr_assert(booking->path && booking->path->len == (guint)hops, "%d hops: %u", hops,
                  booking->status);
        expect_counted(booking);
    }
    /* The nodes beyond a dead one hear no BYE, and no refresh either. */
    sim_kill(sim_find("CM_2@chain4"));
    sim_run(20000);
    cr_assert(((struct booking *)bookings->pdata[3])->lost);
    cr_assert_eq(sim_total_held(), 100 * (36 - 4));
}

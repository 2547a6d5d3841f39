/*
 * Two workers on threads of their own, while this one plays the peers and changes the tables
 * under them. scripts/soak runs it for longer, under ThreadSanitizer.
 */
#include <pthread.h>

#include "control/admission/calls/changes.h"
#include "tests/unit/support/talk.h"

#define WORKERS 2
#define CALLS_AT_ONCE 24
#define CAPACITY 1000

/* Frames cross threads inside DPDK's drivers, where the detector cannot follow. */
void AnnotateBenignRaceSized(const char *file, int line, const volatile void *memory, size_t size,
                             const char *why) __attribute__((weak));

static void exempt(struct rte_mempool *pool, void *unused, struct rte_mempool_memhdr *chunk,
                   unsigned index)
{
    (void)pool;
    (void)unused;
    (void)index;
    AnnotateBenignRaceSized(__FILE__, __LINE__, chunk->addr, chunk->len, "frames");
}

static void *run_worker(void *worker)
{
    worker_run(worker);
    return NULL;
}

struct traffic {
    GHashTable *invites; /* as they were forwarded, by Call-ID */
    unsigned begun, ended, refused, messages;
};

static void begin_call(struct traffic *traffic)
{
    const char *call_id = text("call-%u", traffic->begun);
    const char *phone = text("10.0.0.%u:5060", 1 + traffic->begun++ % 3);

    inject_bytes(phone, str_of(REQUEST(.via = phone, .call_id = call_id, .body = sdp(100))));
    /* In two fragments, to a binding that is being replaced. */
    inject_bytes(TRUNK, str_of(padded(REQUEST(.method = "MESSAGE", .uri = "sip:alice@example.com",
                                              .via = TRUNK, .call_id = call_id),
                                      2000)));
}

static void react(struct traffic *traffic, const struct sent *sent)
{
    const struct sip_msg *msg = &sent->msg;
    const char *call_id = text("%.*s", STR_FMT(msg->call_id));

    if (msg->method == SIP_MESSAGE) {
        cr_assert_eq(msg->status, 513);
        traffic->messages++;
    } else if (msg->is_request) {
        g_hash_table_insert(traffic->invites, (void *)call_id, (void *)sent);
        inject_bytes(TRUNK, str_of(response_to(sent, 200, "b", NULL, NULL)));
    } else if (msg->method == SIP_INVITE && msg->status == 200) {
        const struct sent *invite = g_hash_table_lookup(traffic->invites, call_id);
        inject_bytes(PHONE, str_of(REQUEST(.method = "BYE", .call_id = call_id, .to_tag = "b",
                                           .cseq = 2, .headers = route_from_caller(invite))));
    } else {
        cr_assert_eq(msg->status, msg->method == SIP_BYE ? 200 : 503, "%s", sent->text);
        traffic->refused += msg->status == 503;
        traffic->ended++;
    }
}

static void change_tables(unsigned round)
{
    const struct policy *policy = rig.shared.tables->policy;
    g_autofree struct api_policy *next = g_memdup2(policy->config, api_policy_size(policy->config));
    struct api_neighbour neighbour = {endpoint_at("192.0.2.77").addr, {2}, ACCESS, round % 2};

    rig_bind("sip:alice@example.com", text("sip:%u@192.0.2.10", round), endpoint_at(PHONE), 1300);
    rig_update(API_NEIGHBOUR, &neighbour, sizeof(neighbour));
    next->interfaces[ACCESS].source_rate = round % 2 * 1000000;
    rig_update(API_POLICY, next, api_policy_size(next));
}

static void race(void)
{
    unsigned calls = getenv("SIPWEIR_SOAK") ? 50000 : 2000;
    g_autoptr(GHashTable) invites = g_hash_table_new(g_str_hash, g_str_equal);
    struct traffic traffic = {invites};
    struct changes changes;
    pthread_t threads[WORKERS];

    rig_start((struct rig_config){.top = replaced(replaced(USUAL_TOP, "capacity: 1000",
                                                           "capacity: 1000, max-source-rate: 500"),
                                                  "fragments: 256", "reply-rate: 1000000"),
                                  .access = "deny: 10.9.0.0/16",
                                  .workers = WORKERS,
                                  .own_tx = true});
    for (unsigned side = ACCESS; side <= CORE && AnnotateBenignRaceSized; side++)
        rte_mempool_mem_iter(rig.shared.ports.list[side].pool, exempt, NULL);
    changes_init(&changes);
    changes.journals = rig.shared.journals;
    change_tables(0);
    for (unsigned id = 0; id < WORKERS; id++)
        cr_assert_eq(pthread_create(&threads[id], NULL, run_worker, rig.shared.workers[id]), 0);

    for (unsigned turn = 0; traffic.ended < calls || traffic.messages < calls; turn++) {
        while (traffic.begun < calls &&
               traffic.begun < MIN(traffic.ended, traffic.messages) + CALLS_AT_ONCE) {
            begin_call(&traffic);
            if (traffic.begun % 32 == 0)
                change_tables(traffic.begun / 32);
        }
        for (unsigned side = ACCESS; side <= CORE; side++)
            rig.tx[side] = rig.own_tx[side][turn % WORKERS];
        for (const struct sent *sent; (sent = take());)
            react(&traffic, sent);
        struct api_tunnel_state state = rig_tunnel(1);
        cr_assert_leq(state.temporary + state.confirmed + state.overdraft, CAPACITY);
        changes_collect(&changes);
        g_usleep(50);
    }
    rig.shared.stopping = true;
    for (unsigned id = 0; id < WORKERS; id++)
        pthread_join(threads[id], NULL);
    rig.now = ticks_now();
    rig_run();

    assert_held(0, 0);
    cr_assert(traffic.refused > 0 && traffic.refused < calls);
    cr_assert_eq(rig_count(VERDICT_TUNNEL_FULL) + rig_count(VERDICT_SOURCE_RATE_CAPPED),
                 traffic.refused);
    changes_collect(&changes);
    cr_assert(changes.positions[0] && changes.positions[1] && !changes.lost);
    cr_assert_eq(g_hash_table_size(changes.latest), 0,
                 "a call was journalled, and its end was not");
    g_hash_table_unref(changes.latest);
}

Test(races, leave_the_tables_and_the_counters_right, .fini = finish, .timeout = 900)
{
    race();
}

#ifdef __SANITIZE_THREAD__
const char *__tsan_default_suppressions(void);

/* DPDK reads these indexes as volatile, not as atomic. */
const char *__tsan_default_suppressions(void)
{
    return "race:^rte_ring_count$\n";
}

/* Criterion's runner needs addresses that the detector has taken. A failed check ends this too. */
int main(void)
{
    race();
    finish();
    return puts("No race was found.") < 0;
}
#endif

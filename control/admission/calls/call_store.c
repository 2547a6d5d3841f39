#include "control/admission/calls/call_store.h"

#include "control/admission/calls/rows.h"
#include "control/link/link.h"
#include "control/link/pair.h"
#include "dataplane/api/log.h"

/*
 * The journal outlives either process, so a disk is written only once a second, with the sweep.
 * Only Redis outlives the machine, and it is told at each tick.
 */
#define TICK_MS 25
#define SHARED_TICK_MS 5
#define SWEEP_INTERVAL_US G_USEC_PER_SEC
#define LARGEST_BATCH 32768

struct save {
    struct store_job job;
    struct ledger *ledger;
    GPtrArray *batch;
    int64_t round;
    bool prune, sweep;
    bool follows_failure;
};

static void save_work(struct store_job *job, struct db *db)
{
    struct save *save = (struct save *)job;
    struct store *store = &save->ledger->store;

    for (guint i = 0; i < save->batch->len && !db->error; i++) {
        const struct change *change = save->batch->pdata[i];
        calls_apply(store, change, save->round);
        /* Redis may have had the call from the failed save, and given it to the workers again. */
        if (save->follows_failure && store->replica && !change->call.until)
            api_write(store->news, API_CALL, &change->call, sizeof(change->call), STR_NONE);
    }
    if (save->prune)
        calls_prune(store, save->round);
    if (save->sweep)
        calls_sweep(store, &save->ledger->swept_key);
}

static void save_done(struct store_job *job, bool committed)
{
    g_autofree struct save *save = (struct save *)job;
    struct ledger *ledger = save->ledger;

    ledger->save = NULL;
    ledger->failed = !committed;
    changes_settle(&ledger->changes, save->batch, committed);
    if (committed && save->prune && save->round == ledger->round && ledger->state == LEDGER_RETOLD)
        ledger->state = LEDGER_IN_STEP;
}

static void save_some(struct ledger *ledger, unsigned most)
{
    struct save save = {
        {save_work, save_done}, ledger, changes_take(&ledger->changes, most), ledger->round};

    save.prune = ledger->state == LEDGER_RETOLD && !g_hash_table_size(ledger->changes.latest);
    save.follows_failure = ledger->failed;
    if ((save.sweep = g_get_monotonic_time() >= ledger->next_sweep))
        ledger->next_sweep = g_get_monotonic_time() + SWEEP_INTERVAL_US;
    ledger->save = g_memdup2(&save, sizeof(save));
    store_submit(&ledger->store, &ledger->save->job);
}

static bool follows(const struct ledger *ledger)
{
    return ledger->store.replica && !pair_is_active(ledger->node->pair);
}

/* The active node never knew a call that a standby confirmed, and may have seen its BYE since. */
static void collect(struct ledger *ledger)
{
    changes_collect(&ledger->changes);
    if (follows(ledger))
        changes_drop_live(&ledger->changes);
}

static void retell_more(struct ledger *ledger);

static bool is_walking(const struct ledger *ledger)
{
    return ledger->state == LEDGER_RETELLING || ledger->state == LEDGER_FORGETTING;
}

static void on_retold(void *argument, const struct api_record *answer)
{
    struct ledger *ledger = argument;

    ledger->asking = false;
    if (!answer || !is_walking(ledger))
        return;
    ledger->retelling = *(const struct api_query *)answer->data;
    collect(ledger);
    if (!ledger->retelling.done) {
        retell_more(ledger);
    } else if (ledger->state == LEDGER_RETELLING) {
        ledger->state = LEDGER_RETOLD;
    } else {
        ledger->state = LEDGER_IN_STEP;
        loader_restart(&ledger->loader);
    }
}

/* No faster than the store takes them. */
static void retell_more(struct ledger *ledger)
{
    if (ledger->asking || g_hash_table_size(ledger->changes.latest) > 2 * LARGEST_BATCH)
        return;
    ledger->asking = true;
    link_query(ledger->node->link,
               ledger->state == LEDGER_RETELLING ? API_SAVE_CALLS : API_FORGET_CALLS,
               ledger->retelling, on_retold, ledger);
}

static void keep_in_step(struct ledger *ledger)
{
    /* A retelling that is under way is let finish, or a steady overload would undo each one. */
    if (ledger->changes.lost && ledger->state == LEDGER_IN_STEP)
        ledger->state = LEDGER_DOUBTFUL;
    if (ledger->state == LEDGER_DOUBTFUL && !ledger->asking) {
        ledger->state = follows(ledger) ? LEDGER_FORGETTING : LEDGER_RETELLING;
        ledger->changes.lost = false;
        ledger->round++;
        ledger->retelling = (struct api_query){0};
    }
    if (is_walking(ledger))
        retell_more(ledger);
}

static void on_tick(void *argument)
{
    struct ledger *ledger = argument;

    timer_start(&ledger->tick, ledger->node->base, ledger->store.replica ? SHARED_TICK_MS : TICK_MS,
                on_tick, ledger);
    collect(ledger);
    if (link_serving_pid(ledger->node->link))
        keep_in_step(ledger);
    bool urgent =
        ledger->store.replica && !ledger->failed && g_hash_table_size(ledger->changes.latest);
    /* A loader must find each change either in the store or among those not yet saved. */
    if (!ledger->save && !ledger->loader.busy &&
        (urgent || g_get_monotonic_time() >= ledger->next_sweep))
        save_some(ledger, LARGEST_BATCH);
}

static void on_loaded(struct loader *loader)
{
    struct ledger *ledger = (struct ledger *)loader;
    GHashTableIter unsaved;
    const struct change *change;

    g_hash_table_iter_init(&unsaved, ledger->changes.latest);
    while (g_hash_table_iter_next(&unsaved, (void **)&change, NULL))
        link_send(ledger->node->link, API_CALL, &change->call, sizeof(change->call),
                  change_state(change));
    node_on_loaded(ledger->node);
}

static void wait_for_save(struct ledger *ledger)
{
    while (ledger->save)
        store_wait(&ledger->store);
}

/* With Redis they are saved at each tick, and a wait for it could hold up the restart. */
void ledger_on_starting(struct ledger *ledger)
{
    if (ledger->store.replica)
        return;
    wait_for_save(ledger);
    collect(ledger);
    if (g_hash_table_size(ledger->changes.latest))
        save_some(ledger, UINT_MAX);
    wait_for_save(ledger);
}

void ledger_on_ready(struct ledger *ledger, bool attached)
{
    changes_follow(&ledger->changes, ledger->node->config->run_dir.text);
    ledger->state = attached ? LEDGER_DOUBTFUL : LEDGER_IN_STEP;
    /* Not before, since it needs the node's role. */
    collect(ledger);
    timer_start(&ledger->tick, ledger->node->base, 0, on_tick, ledger);
    if (attached)
        return;
    if (ledger->changes.lost)
        log_line("some changes to calls were never stored, so the tunnels' counts may be off until "
                 "those calls end");
    ledger->changes.lost = false;
    loader_restart(&ledger->loader);
}

struct ledger *ledger_new(struct node *node, char **error)
{
    struct ledger *ledger = g_new0(struct ledger, 1);

    if (!store_open(&ledger->store, node, &calls_format, error)) {
        g_free(ledger);
        return NULL;
    }
    ledger->node = node;
    ledger->loader =
        (struct loader){.store = &ledger->store, .read_page = calls_read_page, .loaded = on_loaded};
    ledger->round = (int64_t)g_random_int() << 16;
    changes_init(&ledger->changes);
    /* What a dead dataplane left there, before a new one replaces the file. */
    changes_follow(&ledger->changes, node->config->run_dir.text);
    return ledger;
}

void ledger_stop(struct ledger *ledger)
{
    bool has_begun = ledger->tick.event;

    timer_stop(&ledger->tick);
    wait_for_save(ledger);
    if (has_begun) {
        collect(ledger);
        save_some(ledger, UINT_MAX);
    }
    store_stop(&ledger->store);
}

void ledger_free(struct ledger *ledger)
{
    loader_clear(&ledger->loader);
    changes_clear(&ledger->changes);
    store_close(&ledger->store);
    g_free(ledger);
}

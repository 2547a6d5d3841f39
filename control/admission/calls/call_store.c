#include "control/admission/calls/call_store.h"

#include "control/admission/calls/rows.h"
#include "control/store/redis/replica.h"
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
    struct call_store *calls;
    GPtrArray *batch;
    int64_t round;
    bool prune, sweep;
    bool follows_failure;
};

static void save_work(struct store_job *job, struct db *db)
{
    struct save *save = (struct save *)job;
    struct store *store = &save->calls->store;

    for (guint i = 0; i < save->batch->len && !db->error; i++) {
        const struct change *change = save->batch->pdata[i];
        calls_apply(store, change, save->round);
        /* Redis may have had the call from the failed save, and given it to the workers again. */
        if (save->follows_failure && store->replica && !change->call.until)
            api_write(store->records, API_CALL, &change->call, sizeof(change->call), STR_NONE);
    }
    if (save->prune)
        calls_prune(store, save->round);
    if (save->sweep)
        calls_sweep(store, &save->calls->swept_key);
}

static void save_done(struct store_job *job, bool committed)
{
    g_autofree struct save *save = (struct save *)job;
    struct call_store *calls = save->calls;

    calls->save = NULL;
    calls->failed = !committed;
    changes_settle(&calls->changes, save->batch, committed);
    if (committed && save->prune && save->round == calls->round && calls->state == CALLS_RESYNCED)
        calls->state = CALLS_IN_STEP;
}

static void save_some(struct call_store *calls, unsigned most)
{
    struct save save = {
        {save_work, save_done}, calls, changes_take(&calls->changes, most), calls->round};

    save.prune = calls->state == CALLS_RESYNCED && !g_hash_table_size(calls->changes.latest);
    save.follows_failure = calls->failed;
    if ((save.sweep = g_get_monotonic_time() >= calls->next_sweep))
        calls->next_sweep = g_get_monotonic_time() + SWEEP_INTERVAL_US;
    calls->save = g_memdup2(&save, sizeof(save));
    store_submit(&calls->store, &calls->save->job);
}

static bool follows(const struct call_store *calls)
{
    return calls->store.replica && !pair_is_active(calls->pair);
}

/* The active node never knew a call that a standby confirmed, and may have seen its BYE since. */
static void collect(struct call_store *calls)
{
    changes_collect(&calls->changes);
    if (follows(calls))
        changes_drop_live(&calls->changes);
}

static void resync_more(struct call_store *calls);

static bool is_walking(const struct call_store *calls)
{
    return calls->state == CALLS_RESYNCING || calls->state == CALLS_FORGETTING;
}

static void on_resynced(void *argument, const struct api_record *answer)
{
    struct call_store *calls = argument;

    calls->asking = false;
    if (!answer || !is_walking(calls))
        return;
    calls->resync = *(const struct api_query *)answer->data;
    collect(calls);
    if (!calls->resync.done) {
        resync_more(calls);
    } else if (calls->state == CALLS_RESYNCING) {
        calls->state = CALLS_RESYNCED;
    } else {
        calls->state = CALLS_IN_STEP;
        loader_restart(&calls->loader);
    }
}

/* No faster than the store takes them. */
static void resync_more(struct call_store *calls)
{
    if (calls->asking || g_hash_table_size(calls->changes.latest) > 2 * LARGEST_BATCH)
        return;
    calls->asking = true;
    link_query(calls->link, calls->state == CALLS_RESYNCING ? API_SAVE_CALLS : API_FORGET_CALLS,
               calls->resync, on_resynced, calls);
}

static void keep_in_step(struct call_store *calls)
{
    /* A resync that is under way is let finish, or a steady overload would undo each one. */
    if (calls->changes.lost && calls->state == CALLS_IN_STEP)
        calls->state = CALLS_DOUBTFUL;
    if (calls->state == CALLS_DOUBTFUL && !calls->asking) {
        calls->state = follows(calls) ? CALLS_FORGETTING : CALLS_RESYNCING;
        calls->changes.lost = false;
        calls->round++;
        calls->resync = (struct api_query){0};
    }
    if (is_walking(calls))
        resync_more(calls);
}

static void on_tick(void *argument)
{
    struct call_store *calls = argument;

    timer_start(&calls->tick, calls->runtime->base, calls->store.replica ? SHARED_TICK_MS : TICK_MS,
                on_tick, calls);
    collect(calls);
    if (link_serving_pid(calls->link))
        keep_in_step(calls);
    bool urgent =
        calls->store.replica && !calls->failed && g_hash_table_size(calls->changes.latest);
    /* A loader must find each change either in the store or among those not yet saved. */
    if (!calls->save && !calls->loader.busy &&
        (urgent || g_get_monotonic_time() >= calls->next_sweep))
        save_some(calls, LARGEST_BATCH);
}

static void on_loaded(struct loader *loader)
{
    struct call_store *calls = (struct call_store *)loader;
    GHashTableIter unsaved;
    const struct change *change;

    g_hash_table_iter_init(&unsaved, calls->changes.latest);
    while (g_hash_table_iter_next(&unsaved, (void **)&change, NULL))
        link_send(calls->link, API_CALL, &change->call, sizeof(change->call), change_state(change));
}

static void wait_for_save(struct call_store *calls)
{
    while (calls->save)
        store_wait(&calls->store);
}

/* With Redis they are saved at each tick, and a wait for it could hold up the restart. */
void call_store_on_starting(struct call_store *calls)
{
    if (calls->store.replica)
        return;
    wait_for_save(calls);
    collect(calls);
    if (g_hash_table_size(calls->changes.latest))
        save_some(calls, UINT_MAX);
    wait_for_save(calls);
}

void call_store_on_ready(struct call_store *calls, bool attached)
{
    changes_follow(&calls->changes, calls->runtime->config->run_dir.text);
    calls->state = attached ? CALLS_DOUBTFUL : CALLS_IN_STEP;
    /* Not before, since it needs the node's role. */
    collect(calls);
    timer_start(&calls->tick, calls->runtime->base, 0, on_tick, calls);
    if (attached)
        return;
    if (calls->changes.lost)
        log_line("some changes to calls were never stored, so the tunnels' counts may be off until "
                 "those calls end");
    calls->changes.lost = false;
    loader_restart(&calls->loader);
}

struct call_store *call_store_new(const struct store_home *home, struct link *link, char **error)
{
    struct call_store *calls = g_new0(struct call_store, 1);

    if (!shared_store_open(&calls->store, home, &calls_format, error)) {
        g_free(calls);
        return NULL;
    }
    calls->runtime = home->runtime;
    calls->link = link;
    calls->loader = (struct loader){.store = &calls->store, link, calls_read_page, on_loaded};
    loader_init(&calls->loader);
    calls->round = (int64_t)g_random_int() << 16;
    changes_init(&calls->changes);
    /* What a dead dataplane left there, before a new one replaces the file. */
    changes_follow(&calls->changes, home->runtime->config->run_dir.text);
    return calls;
}

void call_store_stop(struct call_store *calls)
{
    bool has_begun = calls->tick.event;

    timer_stop(&calls->tick);
    wait_for_save(calls);
    if (has_begun) {
        collect(calls);
        save_some(calls, UINT_MAX);
    }
    store_stop(&calls->store);
}

void call_store_free(struct call_store *calls)
{
    loader_clear(&calls->loader);
    changes_clear(&calls->changes);
    shared_store_close(&calls->store);
    g_free(calls);
}

#include "control/store/store.h"

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

#include "dataplane/api/log.h"

#define LARGEST_BATCH 1024
#define LOG_INTERVAL (10LL * G_USEC_PER_SEC)

struct batch {
    bool committed;
    struct evbuffer *records;
    unsigned count;
    struct store_job *jobs[LARGEST_BATCH];
};

struct watcher {
    store_watcher_fn *after_transaction;
    void *argument;
};

/* GLib's locks are its own, and ThreadSanitizer must be told of them. */
static void queue_push(GAsyncQueue *queue, void *item)
{
#ifdef __SANITIZE_THREAD__
    __tsan_release(item);
#endif
    g_async_queue_push(queue, item);
}

static void *taken(void *item)
{
#ifdef __SANITIZE_THREAD__
    if (item)
        __tsan_acquire(item);
#endif
    return item;
}

static void roll_back(struct store *store)
{
    struct db *db = &store->db;

    if (g_get_monotonic_time() >= store->next_log) {
        log_line("%s: %s", sqlite3_db_filename(db->handle, "main"), db->error);
        store->next_log = g_get_monotonic_time() + LOG_INTERVAL;
    }
    g_clear_pointer(&db->error, g_free);
    if (!sqlite3_get_autocommit(db->handle))
        sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
    if (store->replica)
        store->on_rollback(store->replica);
}

static void run_jobs(struct store *store, struct batch *batch)
{
    struct store_job *job;

    while (batch->count < LARGEST_BATCH && (job = taken(g_async_queue_try_pop(store->jobs)))) {
        batch->jobs[batch->count++] = job;
        job->work(job, &store->db);
        if (store->db.error)
            break;
    }
}

static void run_batch(struct store *store)
{
    struct db *db = &store->db;
    struct batch *batch = g_new(struct batch, 1);
    int64_t tally = store->tally;

    batch->count = 0;
    batch->records = store->records = evbuffer_new();
    store->woken = false;
    db_run(db, db_query(db, "BEGIN", ""));
    if (!store->replica || store->before_jobs(store->replica))
        run_jobs(store, batch);
    if (store->replica)
        store->before_commit(store->replica);
    db_run(db, db_query(db, "COMMIT", ""));
    batch->committed = !db->error;
    if (!batch->committed) {
        roll_back(store);
        store->tally = tally;
    }
    for (guint i = 0; i < store->watchers->len; i++) {
        const struct watcher *watcher = ITEM(store->watchers, struct watcher, i);
        watcher->after_transaction(watcher->argument, batch->committed);
    }
    queue_push(store->results, batch);
    event_active(store->has_results, 0, 0);
}

void store_wake(struct store *store)
{
    store->woken = true;
    /* By a timer, so that the loop's sockets get their turn. */
    event_add(store->has_jobs, &(struct timeval){0});
}

static void on_jobs(evutil_socket_t fd, short what, void *argument)
{
    struct store *store = argument;

    (void)fd;
    (void)what;
    if (store->woken || g_async_queue_length(store->jobs) > 0)
        run_batch(store);
    if (g_async_queue_length(store->jobs) > 0)
        store_wake(store);
}

static void finish_batch(struct store *store, struct batch *batch)
{
    if (batch->committed && evbuffer_get_length(batch->records) && store->send)
        store->send(store->link, batch->records);
    evbuffer_free(batch->records);
    store->queued -= batch->count;
    for (unsigned i = 0; i < batch->count; i++)
        batch->jobs[i]->done(batch->jobs[i], batch->committed);
    g_free(batch);
}

static void on_results(evutil_socket_t fd, short what, void *argument)
{
    struct store *store = argument;

    (void)fd;
    (void)what;
    for (struct batch *batch; (batch = taken(g_async_queue_try_pop(store->results)));)
        finish_batch(store, batch);
}

void store_wait(struct store *store)
{
    finish_batch(store, taken(g_async_queue_pop(store->results)));
}

bool store_open(struct store *store, const struct store_home *home,
                const struct store_format *format, char **error)
{
    if (!db_open(&store->db, home->dir, &format->db, error))
        return false;
    store->runtime = home->runtime;
    store->format = format;
    store->watchers = g_array_new(FALSE, FALSE, sizeof(struct watcher));
    store->base = event_base_new();
    store->jobs = g_async_queue_new();
    store->results = g_async_queue_new();
    store->has_jobs = evtimer_new(store->base, on_jobs, store);
    store->has_results = evtimer_new(home->runtime->base, on_results, store);
    return true;
}

void store_watch(struct store *store, store_watcher_fn *after_transaction, void *argument)
{
    g_array_append_val(store->watchers, ((struct watcher){after_transaction, argument}));
}

static void *run(void *argument)
{
    struct store *store = argument;

    event_base_loop(store->base, EVLOOP_NO_EXIT_ON_EMPTY);
    while (g_async_queue_length(store->jobs) > 0)
        run_batch(store);
    return NULL;
}

void store_start(struct store *store)
{
    store->thread = g_thread_new(store->format->name, run, store);
}

void store_stop(struct store *store)
{
    if (!store->thread)
        return;
    event_base_loopexit(store->base, NULL);
    g_thread_join(g_steal_pointer(&store->thread));
    on_results(-1, 0, store);
}

void store_close(struct store *store)
{
    event_free(store->has_jobs);
    event_free(store->has_results);
    event_base_free(store->base);
    g_async_queue_unref(store->jobs);
    g_async_queue_unref(store->results);
    g_array_unref(store->watchers);
    db_close(&store->db);
}

void store_submit(struct store *store, struct store_job *job)
{
    if (!store->thread) {
        job->done(job, false);
        return;
    }
    store->queued++;
    queue_push(store->jobs, job);
    event_active(store->has_jobs, 0, 0);
}

void store_job_free(struct store_job *job, bool committed)
{
    (void)committed;
    g_free(job);
}

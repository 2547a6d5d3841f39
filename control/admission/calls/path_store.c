#include "control/admission/calls/path_store.h"

#include "control/store/redis/replica.h"

#define LOOK_MS 200

struct row {
    char *call_id, *owner;
    GString *request;
    int64_t until;
};

struct path_store {
    struct store *store;
    const struct pair *pair;
    struct path_store_events events;
    GHashTable *unwritten; /* rows, by Call-ID */
    GHashTable *at_start;
    unsigned jobs; /* that are under way: one, except as the node stops */
    bool must_read, has_failed;
    unsigned rounds; /* of the replica, at the last look */
    struct timer next_look;
};

struct rows_job {
    struct store_job job;
    struct path_store *paths;
    GHashTable *rows;
};

static void row_free(void *argument)
{
    struct row *row = argument;

    g_free(row->call_id);
    g_free(row->owner);
    text_free(row->request);
    g_free(row);
}

static GHashTable *rows_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, NULL, row_free);
}

static void rows_set(GHashTable *rows, const char *call_id, const char *owner, struct str request,
                     int64_t until)
{
    struct row row = {g_strdup(call_id), g_strdup(owner), text_copy(request), until};

    g_hash_table_replace(rows, row.call_id, g_memdup2(&row, sizeof(row)));
}

static GHashTable *read_rows(struct db *db)
{
    GHashTable *rows = rows_new();
    sqlite3_stmt *found = db_query(db, "SELECT call_id, owner, request, until FROM paths", "");

    while (db_next(db, found))
        rows_set(rows, db_text(found, 0), db_text(found, 1), db_bytes(found, 2),
                 sqlite3_column_int64(found, 3));
    return rows;
}

static void tell_of_row(void *call_id, void *value, void *argument)
{
    const struct path_store *paths = argument;
    const struct row *row = value;
    uint64_t left = (uint64_t)MAX(row->until - unix_milliseconds(), 0);

    if (pair_is_active(paths->pair) && !g_hash_table_contains(paths->unwritten, call_id))
        paths->events.found(paths->events.owner, &(struct path_row){row->call_id, row->owner,
                                                                    text_of(row->request), left});
}

static void go_on(struct path_store *paths);

static void read_work(struct store_job *job, struct db *db)
{
    ((struct rows_job *)job)->rows = read_rows(db);
}

static void read_done(struct store_job *generic, bool committed)
{
    g_autofree struct rows_job *job = (struct rows_job *)generic;
    g_autoptr(GHashTable) rows = job->rows;

    /* It only reads, so a disk too full for another job's write does not stop it. */
    (void)committed;
    if (rows)
        g_hash_table_foreach(rows, tell_of_row, job->paths);
    job->paths->jobs--;
    go_on(job->paths);
}

static void write_work(struct store_job *generic, struct db *db)
{
    static const struct shared_kind kind = PATHS_KIND;
    const struct rows_job *job = (struct rows_job *)generic;
    GHashTableIter each;
    const struct row *row;

    for (g_hash_table_iter_init(&each, job->rows);
         !db->error && g_hash_table_iter_next(&each, NULL, (void **)&row);) {
        db_run(db, row->request->len
                       ? db_query(db, "INSERT OR REPLACE INTO paths VALUES (?, ?, ?, ?)", "sisb",
                                  row->call_id, row->until, row->owner, text_of(row->request))
                       : db_query(db, kind.remove, "s", row->call_id));
        store_share_in_time(job->paths->store, &kind, row->call_id);
    }
}

static void write_done(struct store_job *generic, bool committed)
{
    g_autofree struct rows_job *job = (struct rows_job *)generic;
    g_autoptr(GHashTable) rows = job->rows;
    struct path_store *paths = job->paths;
    GHashTableIter each;
    struct row *row;

    for (g_hash_table_iter_init(&each, rows); g_hash_table_iter_next(&each, NULL, (void **)&row);) {
        if (committed && g_hash_table_contains(paths->unwritten, row->call_id))
            continue;
        paths->events.written(paths->events.owner, row->call_id);
        if (!committed && !g_hash_table_contains(paths->unwritten, row->call_id)) {
            g_hash_table_iter_steal(&each);
            g_hash_table_insert(paths->unwritten, row->call_id, row);
        }
    }
    paths->has_failed = !committed;
    paths->jobs--;
    go_on(paths);
}

static void submit(struct rows_job job)
{
    job.paths->jobs++;
    store_submit(job.paths->store, g_memdup2(&job, sizeof(job)));
}

void path_store_flush(struct path_store *paths)
{
    GHashTable *rows = paths->unwritten;

    if (!g_hash_table_size(rows))
        return;
    paths->unwritten = rows_new();
    submit((struct rows_job){{write_work, write_done}, paths, rows});
}

/* What changes while one job is under way shares the next. After a failure, that waits a little. */
static void go_on(struct path_store *paths)
{
    if (paths->jobs)
        return;
    if (paths->must_read) {
        paths->must_read = false;
        submit((struct rows_job){{read_work, read_done}, paths});
    } else if (!paths->has_failed) {
        path_store_flush(paths);
    }
}

/* After each time without Redis, that may have had paths that this node has not seen. */
static void on_look(void *argument)
{
    struct path_store *paths = argument;
    unsigned rounds = paths->store->replica ? replica_rounds(paths->store->replica) : 0;

    timer_start(&paths->next_look, paths->store->runtime->base, LOOK_MS, on_look, paths);
    if (!pair_is_active(paths->pair)) {
        g_hash_table_remove_all(paths->unwritten);
        return;
    }
    paths->must_read |= rounds != paths->rounds;
    paths->rounds = rounds;
    paths->has_failed = false;
    go_on(paths);
}

struct path_store *path_store_new(struct store *store, const struct pair *pair)
{
    struct path_store paths = {store, pair, .unwritten = rows_new(),
                               .at_start = read_rows(&store->db)};

    return g_memdup2(&paths, sizeof(paths));
}

void path_store_listen(struct path_store *paths, const struct path_store_events *events)
{
    g_autoptr(GHashTable) rows = g_steal_pointer(&paths->at_start);

    paths->events = *events;
    g_hash_table_foreach(rows, tell_of_row, paths);
    on_look(paths);
}

void path_store_read(struct path_store *paths)
{
    paths->must_read = true;
    go_on(paths);
}

void path_store_write(struct path_store *paths, const struct path_row *row)
{
    if (!pair_is_active(paths->pair))
        return;
    rows_set(paths->unwritten, row->call_id, row->owner, row->request,
             unix_milliseconds() + (int64_t)row->lifetime);
    if (paths->store->thread)
        go_on(paths);
}

void path_store_free(struct path_store *paths)
{
    timer_stop(&paths->next_look);
    g_clear_pointer(&paths->at_start, g_hash_table_unref);
    g_hash_table_unref(paths->unwritten);
    g_free(paths);
}

#include "control/sip/registrar/moves.h"

#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/registrar.h"
#include "control/store/redis/replica.h"

#define PAGE 8192
#define MS_PER_TICK (1000 / TICKS_PER_SECOND)
#define COLUMNS "expires, made, stamp, name, listen_port, remote, port, transport, local"

struct move_job {
    struct store_job job;
    struct store *store;
    struct api_move move;
};

static int64_t unix_time_of(ticks_t time)
{
    return unix_milliseconds() + ((int64_t)time - ticks_now()) * MS_PER_TICK;
}

static ticks_t ticks_of(int64_t time)
{
    int64_t ticks = ticks_now() + (time - unix_milliseconds()) / MS_PER_TICK;
    return (ticks_t)CLAMP(ticks, 0, UINT32_MAX);
}

/* `row` has the key and the columns. */
static void put_row(struct evbuffer *out, sqlite3_stmt *row)
{
    struct api_move move = {.key = (uint64_t)sqlite3_column_int64(row, 0),
                            .expires = ticks_of(sqlite3_column_int64(row, 1)),
                            .made = MIN(ticks_of(sqlite3_column_int64(row, 2)), ticks_now()),
                            .stamp = (uint16_t)sqlite3_column_int(row, 3),
                            .name = (uint32_t)sqlite3_column_int64(row, 4),
                            .flow = db_flow(row, 6)};

    move.flow.listen_port = (uint16_t)sqlite3_column_int(row, 5);
    api_write(out, API_MOVE, &move, sizeof(move), STR_NONE);
}

static void save(struct store_job *generic, struct db *db)
{
    const struct move_job *job = (struct move_job *)generic;
    const struct api_move *move = &job->move;
    g_autofree char *key = g_strdup_printf("%" G_GINT64_FORMAT, (int64_t)move->key);

    db_run(db, db_query(db, "INSERT OR REPLACE INTO moves VALUES (?,?,?,?,?,?,?,?,?,?)",
                        "iiiiii" DB_FLOW_TYPES, (int64_t)move->key, unix_time_of(move->expires),
                        unix_time_of(move->made), (int64_t)move->stamp, (int64_t)move->name,
                        (int64_t)move->flow.listen_port, DB_FLOW(move->flow)));
    store_share_in_time(job->store, &registrar_kinds[SHARED_MOVE], key);
}

/* One that could not be written holds until the dataplane is next told everything. */
void moves_make(struct registrar *registrar, const struct api_report *report)
{
    for (size_t i = 0; i < ARRAY_SIZE(report->moves) && report->moves[i].key; i++) {
        struct move_job job = {{save, store_job_free}, &registrar->store, report->moves[i]};
        link_send(registrar->link, API_MOVE, &job.move, sizeof(job.move), STR_NONE);
        store_submit(job.store, g_memdup2(&job, sizeof(job)));
    }
}

void moves_tell_stored(struct store *store, const char *key)
{
    sqlite3_stmt *rows = db_query(&store->db,
                                  "SELECT wanted, " COLUMNS " FROM (SELECT CAST(? AS INTEGER) AS "
                                  "wanted) LEFT JOIN moves ON key = wanted",
                                  "s", key);

    while (db_next(&store->db, rows))
        put_row(store->records, rows);
}

void moves_purge(struct store *store)
{
    struct db *db = &store->db;
    int64_t now = unix_milliseconds();

    if (!db_run(db, db_query(db, "SELECT 1 FROM moves WHERE expires <= ? LIMIT 1", "i", now)))
        return;
    sqlite3_stmt *rows = db_query(db,
                                  "DELETE FROM moves WHERE key IN (SELECT key FROM moves WHERE "
                                  "expires <= ? LIMIT ?) RETURNING key",
                                  "ii", now, (int64_t)PAGE);
    while (db_next(db, rows)) {
        struct api_move gone = {(uint64_t)sqlite3_column_int64(rows, 0)};
        api_write(store->records, API_MOVE, &gone, sizeof(gone), STR_NONE);
    }
}

char *moves_read_page(struct store *store, const char *after, struct evbuffer *out)
{
    int64_t key = after ? g_ascii_strtoll(after, NULL, 10) : INT64_MIN;
    int64_t seen = 0;
    sqlite3_stmt *rows = db_query(
        &store->db, "SELECT key, " COLUMNS " FROM moves WHERE key > ? ORDER BY key LIMIT ?", "ii",
        key, (int64_t)PAGE);

    for (; db_next(&store->db, rows); seen++) {
        key = sqlite3_column_int64(rows, 0);
        put_row(out, rows);
    }
    return seen == PAGE ? g_strdup_printf("%" G_GINT64_FORMAT, key) : NULL;
}

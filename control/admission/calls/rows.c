#include "control/admission/calls/rows.h"

#include "control/admission/calls/path_store.h"
#include "control/sip/trunk/marks.h"
#include "control/store/redis/replica.h"

#define PAGE 8192
#define MS_PER_TICK (1000 / TICKS_PER_SECOND)

static const char *const migrations[] = {
    /* `state` is the dataplane's, and has a version of its own. `until` is Unix milliseconds. */
    "CREATE TABLE calls (key INTEGER PRIMARY KEY, until INTEGER NOT NULL, round INTEGER NOT NULL,"
    "  state BLOB NOT NULL);"
    /* What Redis last said of who admits each tunnel. */
    "CREATE TABLE owners (tunnel TEXT PRIMARY KEY, owner TEXT NOT NULL) WITHOUT ROWID",
    MARKS_TABLE,
    PATHS_TABLE,
};

/* `row` has the key, the deadline and the state. */
static void put_row(struct evbuffer *out, sqlite3_stmt *row, int64_t unix_time, ticks_t now)
{
    int64_t left = (sqlite3_column_int64(row, 1) - unix_time) / MS_PER_TICK;
    struct api_saved_call call = {(uint64_t)sqlite3_column_int64(row, 0),
                                  left > 0 ? (ticks_t)MIN(now + left, UINT32_MAX) : 0};

    api_write(out, API_CALL, &call, sizeof(call), db_bytes(row, 2));
}

/* A standby's workers so have every call before it is needed. */
static void tell_dataplane(struct store *store, const char *key)
{
    sqlite3_stmt *rows = db_query(&store->db,
                                  "SELECT wanted, until, state FROM (SELECT CAST(? AS INTEGER) AS "
                                  "wanted) LEFT JOIN calls ON key = wanted",
                                  "s", key);

    while (db_next(&store->db, rows))
        put_row(store->records, rows, unix_milliseconds(), ticks_now());
}

static const struct shared_kind kinds[] = {
    {"call",
     "SELECT key, '' FROM calls WHERE key > iif(?1 = '', -9223372036854775808, CAST(?1 AS "
     "INTEGER)) ORDER BY key LIMIT ?3",
     "SELECT until, state FROM calls WHERE key = CAST(?1 AS INTEGER)",
     {"INSERT OR REPLACE INTO calls VALUES (CAST(?1 AS INTEGER), ?3, 0, coalesce(?4, ''))"},
     "DELETE FROM calls WHERE key = CAST(?1 AS INTEGER)",
     .changed = tell_dataplane},
    MARKS_KIND,
    PATHS_KIND,
    {0},
};

const struct store_format calls_format = {
    {"calls.db", 0x7377636c, migrations, ARRAY_SIZE(migrations)},
    "calls",
    kinds,
    .is_per_owner = true};

static void share(struct store *store, int64_t key)
{
    char text[24];

    if (!store->replica)
        return;
    g_snprintf(text, sizeof(text), "%" G_GINT64_FORMAT, key);
    store_share_in_time(store, kinds, text);
}

void calls_apply(struct store *store, const struct change *change, int64_t round)
{
    struct db *db = &store->db;
    int64_t key = (int64_t)change->call.key;
    int64_t left = ((int64_t)change->call.until - ticks_now()) * MS_PER_TICK;

    if (left > 0)
        db_run(db, db_query(db, "INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?)", "iiib", key,
                            unix_milliseconds() + left, round, change_state(change)));
    else
        db_run(db, db_query(db, "DELETE FROM calls WHERE key = ?", "i", key));
    share(store, key);
}

void calls_prune(struct store *store, int64_t round)
{
    sqlite3_stmt *rows =
        db_query(&store->db, "DELETE FROM calls WHERE round != ? RETURNING key", "i", round);

    while (db_next(&store->db, rows))
        share(store, sqlite3_column_int64(rows, 0));
}

void calls_sweep(struct store *store, int64_t *after)
{
    struct db *db = &store->db;
    int64_t last =
        db_run(db, db_query(db, "SELECT key FROM calls WHERE key > ? ORDER BY key LIMIT 1 OFFSET ?",
                            "ii", *after, (int64_t)PAGE));

    db_run(db, db_query(db, "DELETE FROM calls WHERE key > ? AND key <= ? AND until <= ?", "iii",
                        *after, last ? last : INT64_MAX, unix_milliseconds()));
    *after = last ? last : INT64_MIN;
}

char *calls_read_page(struct loader *loader, const char *after, struct evbuffer *out)
{
    struct db *db = &loader->store->db;
    int64_t key = after ? g_ascii_strtoll(after, NULL, 10) : INT64_MIN;
    int64_t unix_time = unix_milliseconds();
    ticks_t now = ticks_now();
    int64_t seen = 0;

    sqlite3_stmt *rows =
        db_query(db, "SELECT key, until, state FROM calls WHERE key > ? ORDER BY key LIMIT ?", "ii",
                 key, (int64_t)PAGE);
    for (; db_next(db, rows); seen++) {
        key = sqlite3_column_int64(rows, 0);
        put_row(out, rows, unix_time, now);
    }
    return seen == PAGE ? g_strdup_printf("%" G_GINT64_FORMAT, key) : NULL;
}

#include "control/store/redis/catch_up.h"

#include "dataplane/api/log.h"

#define OWED_AT_ONCE 512
/* In which the node that writes a store will have begun to put Redis right. */
#define WRITER_GRACE_US (5LL * G_USEC_PER_SEC)

void catch_up_prepare(struct db *db)
{
    /* The number in the names is their format's. */
    const char *owed = "CREATE TABLE IF NOT EXISTS redis1_owed (id TEXT PRIMARY KEY) WITHOUT ROWID";
    const char *seen = "CREATE TABLE IF NOT EXISTS redis1_seen AS SELECT '' AS generation, 0 AS "
                       "time, 0 AS sequence";

    db_run(db, db_query(db, owed, ""));
    db_run(db, db_query(db, seen, ""));
}

void catch_up_owe(struct keyspace *keyspace, const GPtrArray *ids)
{
    struct db *db = &keyspace->store->db;

    /* A store's one writer will repair all of it, so one row will do, however long Redis is away.
     */
    for (guint i = 0; i < ids->len && (!i || !keyspace->has_one_writer); i++)
        db_run(db, db_query(db, "INSERT OR IGNORE INTO redis1_owed VALUES (?)", "s",
                            keyspace->has_one_writer ? "" : ids->pdata[i]));
}

/* An entry's id is "TIME-SEQUENCE". */
void catch_up_note_seen(struct db *db, const char *entry)
{
    const char *sql =
        "UPDATE redis1_seen SET (time, sequence) = (?1, ?2) WHERE (time, sequence) < (?1, ?2)";
    char *end;
    int64_t time = g_ascii_strtoll(entry, &end, 10);
    int64_t sequence = *end ? g_ascii_strtoll(end + 1, NULL, 10) : 0;

    db_run(db, db_query(db, sql, "ii", time, sequence));
}

/* The stream lacks an entry that was seen, and still has older ones, so it was not trimmed. */
static bool has_lost_writes(struct catch_up *catch_up, struct keyspace *keyspace)
{
    struct db *db = &keyspace->store->db;
    long long time = db_run(db, db_query(db, "SELECT time FROM redis1_seen", ""));
    long long sequence = db_run(db, db_query(db, "SELECT sequence FROM redis1_seen", ""));
    g_autofree char *seen = g_strdup_printf("%lld-%lld", time, sequence);
    g_autoptr(redisReply) last =
        redis_ask(&keyspace->redis, "XREVRANGE %s %s - COUNT 1", keyspace->stream, seen);

    g_strlcpy(catch_up->position, reply_text(reply_at(reply_at(last, 0), 0)).p,
              sizeof(catch_up->position));
    return *catch_up->position && strcmp(catch_up->position, seen) != 0;
}

void catch_up_begin(struct catch_up *catch_up, struct keyspace *keyspace)
{
    g_autofree char *offer = g_uuid_string_random();
    struct db *db = &keyspace->store->db;

    /* It is made with the first use of the space, and so tells of a Redis that was emptied. */
    freeReplyObject(redis_ask(&keyspace->redis, "SET %s/generation %s NX", keyspace->name, offer));
    g_autoptr(redisReply) generation =
        redis_ask(&keyspace->redis, "GET %s/generation", keyspace->name);
    catch_up_clear(catch_up);
    catch_up->generation = text_dup(reply_text(generation));
    catch_up->began = g_get_monotonic_time();
    if (!db_run(db, db_query(db, "SELECT generation = ? FROM redis1_seen", "s",
                             catch_up->generation))) {
        catch_up->mode = CATCH_UP_FILL;
    } else if (has_lost_writes(catch_up, keyspace)) {
        catch_up->mode = CATCH_UP_REPAIR;
        log_line("Redis has lost writes to %s", keyspace->name);
    }
    if (!keyspace->has_one_writer)
        return;
    catch_up->stage = CATCH_UP_NEWER;
    if (catch_up->mode == CATCH_UP_TAKE &&
        db_run(db, db_query(db, "SELECT count(*) FROM redis1_owed", "")))
        catch_up->mode = *catch_up->position ? CATCH_UP_REPAIR : CATCH_UP_FILL;
}

static bool list_owed(struct db *db, GPtrArray *ids)
{
    sqlite3_stmt *rows = db_query(
        db, "DELETE FROM redis1_owed WHERE id IN (SELECT id FROM redis1_owed LIMIT ?) RETURNING id",
        "i", (int64_t)OWED_AT_ONCE);

    while (db_next(db, rows))
        g_ptr_array_add(ids, text_dup(db_bytes(rows, 0)));
    return ids->len == OWED_AT_ONCE;
}

static bool list_next(struct catch_up *catch_up, struct keyspace *keyspace, GPtrArray *ids)
{
    if (catch_up->stage == CATCH_UP_OWED)
        return list_owed(&keyspace->store->db, ids);
    if (catch_up->stage == CATCH_UP_NEWER)
        return catch_up->mode == CATCH_UP_REPAIR &&
               keyspace_list_changed(keyspace, catch_up->position, ids);
    return catch_up->stage == CATCH_UP_LOCAL
               ? keyspace_list_local(keyspace, &catch_up->walk, ids)
               : keyspace_list_remote(keyspace, &catch_up->cursor, ids);
}

/* Only at the end: one that was cut short must be made again in the same mode. */
static void finish(const struct catch_up *catch_up, struct keyspace *keyspace)
{
    struct db *db = &keyspace->store->db;

    db_run(db, db_query(db, "UPDATE redis1_seen SET generation = ?, time = 0", "s",
                        catch_up->generation));
    db_run(db, db_query(db, "DELETE FROM redis1_owed WHERE id = ''", ""));
    catch_up_note_seen(db, keyspace->written);
}

bool catch_up_step(struct catch_up *catch_up, struct keyspace *keyspace, bool is_writer)
{
    g_autoptr(GPtrArray) ids = ids_new();
    bool more = list_next(catch_up, keyspace, ids);
    bool owed = catch_up->stage == CATCH_UP_OWED;
    bool local = catch_up->stage == CATCH_UP_LOCAL;

    if (keyspace->has_one_writer && !is_writer && local && ids->len &&
        catch_up->mode != CATCH_UP_TAKE) {
        if (g_get_monotonic_time() < catch_up->began + WRITER_GRACE_US) {
            keyspace_walk_clear(&catch_up->walk);
            return false;
        }
        catch_up->mode = CATCH_UP_TAKE;
    }
    bool gives =
        owed || (local && catch_up->mode != CATCH_UP_TAKE) ||
        (is_writer && catch_up->stage == CATCH_UP_REMOTE && catch_up->mode == CATCH_UP_REPAIR);
    if (ids->len && gives)
        keyspace_push(keyspace, ids, local && catch_up->mode == CATCH_UP_FILL);
    else
        keyspace_pull(keyspace, ids);
    if (keyspace->redis.error && owed)
        catch_up_owe(keyspace, ids);
    if (!more && !keyspace->redis.error && ++catch_up->stage == CATCH_UP_DONE)
        finish(catch_up, keyspace);
    return true;
}

void catch_up_clear(struct catch_up *catch_up)
{
    keyspace_walk_clear(&catch_up->walk);
    g_free(catch_up->generation);
    *catch_up = (struct catch_up){0};
}

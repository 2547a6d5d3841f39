#include "control/store/redis/keyspace.h"

#include "control/store/redis/value.h"
#include "dataplane/api/log.h"

#define PAGE 128
#define ENTRIES_AT_ONCE 32
/* A node that is further behind than this many writes reads everything again. */
#define STREAM_LENGTH "8192"
/* Lifetimes travel as the time that is left, so that no two clocks need agree. */
#define SAME_LIFETIME_MS 2000
#define FOR_EVER (-1)

struct thing {
    const struct shared_kind *kind; /* NULL if it is of none that is known */
    char *first;
    const char *second;
    GString *value; /* empty if the database has none, or it has expired */
    int64_t left;   /* milliseconds */
    int columns;
};

static void thing_clear(struct thing *thing)
{
    g_free(thing->first);
    text_free(thing->value);
}

typedef struct thing thing_t;
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(thing_t, thing_clear)

static sqlite3_stmt *query(struct keyspace *keyspace, const struct thing *thing, const char *sql)
{
    return db_query(&keyspace->store->db, sql, "ss", thing->first, thing->second);
}

static struct thing read_thing(struct keyspace *keyspace, const char *id)
{
    struct str second = str_of(id);
    struct str name = str_cut(&second, ':');
    struct thing thing = {.first = text_dup(str_cut(&second, ' ')), .value = g_string_new(NULL)};

    thing.second = second.len ? second.p : "";
    for (const struct shared_kind *kind = keyspace->kinds; kind->name; kind++)
        if (str_eq(name, str_of(kind->name)))
            thing.kind = kind;
    if (!thing.kind)
        return thing;
    sqlite3_stmt *rows = query(keyspace, &thing, thing.kind->read);
    thing.columns = sqlite3_column_count(rows) - 1;
    while (db_next(&keyspace->store->db, rows)) {
        bool expires = sqlite3_column_type(rows, 0) != SQLITE_NULL;
        int64_t left = sqlite3_column_int64(rows, 0) - unix_milliseconds();
        thing.left = expires ? MAX(left, 0) : FOR_EVER;
        value_append_row(thing.value, rows);
    }
    if (!thing.left)
        g_string_truncate(thing.value, 0);
    return thing;
}

void keyspace_init(struct keyspace *keyspace, struct store *store,
                   const struct store_format *format, const struct config *config)
{
    g_autofree char *owner = format->is_per_owner ? config_owner(config) : NULL;

    *keyspace =
        (struct keyspace){store, format->kinds, format->is_per_owner,
                          g_strjoin(":", config->redis.prefix.text, format->name, owner, NULL),
                          .writer = g_uuid_string_random()};
    keyspace->stream = g_strconcat(keyspace->name, "/changes", NULL);
}

void keyspace_clear(struct keyspace *keyspace)
{
    redis_close(&keyspace->redis);
    g_free(keyspace->name);
    g_free(keyspace->stream);
    g_free(keyspace->writer);
}

void keyspace_walk_clear(struct keyspace_walk *walk)
{
    g_free(walk->first);
    g_free(walk->second);
    *walk = (struct keyspace_walk){0};
}

bool keyspace_list_local(struct keyspace *keyspace, struct keyspace_walk *walk, GPtrArray *ids)
{
    const struct shared_kind *kind = &keyspace->kinds[walk->kind];
    g_autofree char *first = g_strdup(walk->first ? walk->first : "");
    g_autofree char *second = g_strdup(walk->second ? walk->second : "");
    sqlite3_stmt *rows =
        db_query(&keyspace->store->db, kind->list, "ssi", first, second, (int64_t)PAGE);
    size_t number = walk->kind;
    unsigned seen = 0;

    for (; db_next(&keyspace->store->db, rows); seen++) {
        keyspace_walk_clear(walk);
        *walk = (struct keyspace_walk){number, text_dup(db_bytes(rows, 0)),
                                       text_dup(db_bytes(rows, 1))};
        g_ptr_array_add(ids, g_strdup_printf("%s:%s %s", kind->name, walk->first, walk->second));
    }
    if (seen == PAGE)
        return true;
    keyspace_walk_clear(walk);
    walk->kind = kind[1].name ? number + 1 : 0;
    return walk->kind;
}

bool keyspace_list_remote(struct keyspace *keyspace, uint64_t *cursor, GPtrArray *ids)
{
    g_autoptr(redisReply) page = redis_ask(&keyspace->redis, "SCAN %llu MATCH %s:* COUNT %d",
                                           (unsigned long long)*cursor, keyspace->name, 4 * PAGE);
    const redisReply *keys = reply_at(page, 1);

    for (size_t i = 0; i < reply_count(keys); i++)
        if (reply_text(keys->element[i]).len > strlen(keyspace->name))
            g_ptr_array_add(
                ids, text_dup(str_skip(reply_text(keys->element[i]), strlen(keyspace->name) + 1)));
    *cursor = g_ascii_strtoull(reply_text(reply_at(page, 0)).p, NULL, 10);
    return *cursor;
}

/* An entry's fields are "writer" and its value, and then "id" and a value for each thing. */
bool keyspace_list_changed(struct keyspace *keyspace, char position[STREAM_ID_SIZE], GPtrArray *ids)
{
    g_autoptr(redisReply) entries = redis_ask(&keyspace->redis, "XRANGE %s %s + COUNT %d",
                                              keyspace->stream, position, ENTRIES_AT_ONCE);

    if (entries && !str_eq(reply_text(reply_at(reply_at(entries, 0), 0)), str_of(position)))
        keyspace->redis.error =
            g_strdup("it no longer has the changes since the last that was read");
    for (size_t i = 1; i < reply_count(entries) && !keyspace->redis.error; i++) {
        const redisReply *fields = reply_at(entries->element[i], 1);
        bool own = str_eq(reply_text(reply_at(fields, 1)), str_of(keyspace->writer));
        for (size_t k = 3; k < reply_count(fields) && !own; k += 2)
            g_ptr_array_add(ids, text_dup(reply_text(fields->element[k])));
        g_strlcpy(position, reply_text(reply_at(entries->element[i], 0)).p, STREAM_ID_SIZE);
    }
    return reply_count(entries) == ENTRIES_AT_ONCE;
}

/* Returns how many commands it has queued. */
static unsigned send_thing(struct keyspace *keyspace, const char *id, bool only_new)
{
    g_auto(thing_t) thing = read_thing(keyspace, id);
    struct redis *redis = &keyspace->redis;
    struct str value = text_of(thing.value);

    if (!thing.kind || (only_new && !value.len))
        return 0;
    if (!value.len)
        redis_send(redis, "DEL %s:%s", keyspace->name, id);
    else if (thing.left == FOR_EVER)
        redis_send(redis, only_new ? "SET %s:%s %b NX" : "SET %s:%s %b", keyspace->name, id,
                   value.p, value.len);
    else
        redis_send(redis, only_new ? "SET %s:%s %b PX %lld NX" : "SET %s:%s %b PX %lld",
                   keyspace->name, id, value.p, value.len, (long long)thing.left);
    return 1;
}

void keyspace_push(struct keyspace *keyspace, const GPtrArray *ids, bool only_new)
{
    const char *const head[] = {"XADD", keyspace->stream, "MAXLEN",        "~", STREAM_LENGTH,
                                "*",    "writer",         keyspace->writer};
    g_autoptr(GPtrArray) entry = g_ptr_array_new();
    struct redis *redis = &keyspace->redis;
    unsigned queued = 2;

    for (size_t i = 0; i < ARRAY_SIZE(head); i++)
        g_ptr_array_add(entry, (void *)head[i]);
    redis_send(redis, "MULTI");
    for (guint i = 0; i < ids->len; i++) {
        queued += send_thing(keyspace, ids->pdata[i], only_new);
        g_ptr_array_add(entry, (void *)"id");
        g_ptr_array_add(entry, ids->pdata[i]);
    }
    redis_send_words(redis, entry);
    /* What could not be read must not be taken for removed. */
    if (keyspace->store->db.error && !redis->error)
        redis->error = g_strdup("the local copy cannot be read");
    redis_send(redis, "EXEC");
    while (queued--)
        freeReplyObject(redis_read(redis));
    g_autoptr(redisReply) results = redis_read(redis);
    if (reply_count(results))
        g_strlcpy(keyspace->written, reply_text(reply_at(results, results->elements - 1)).p,
                  sizeof(keyspace->written));
}

static int64_t weigh(struct keyspace *keyspace, const struct thing *thing)
{
    return thing->kind->weigh
               ? db_run(&keyspace->store->db, query(keyspace, thing, thing->kind->weigh))
               : 0;
}

static void write_thing(struct keyspace *keyspace, const struct thing *thing, struct str value,
                        int64_t left)
{
    struct store *store = keyspace->store;
    const struct shared_kind *kind = thing->kind;

    store->tally -= weigh(keyspace, thing);
    if (!value.len && kind->remove)
        db_run(&store->db, query(keyspace, thing, kind->remove));
    for (size_t row = 0, next = 0; row < value.len && !store->db.error; row = next) {
        for (size_t i = 0; i < ARRAY_SIZE(kind->write) && kind->write[i]; i++) {
            sqlite3_stmt *statement = query(keyspace, thing, kind->write[i]);
            sqlite3_bind_int64(statement, 3, unix_milliseconds() + left);
            next = row;
            value_bind_row(value, &next, statement, 4);
            db_run(&store->db, statement);
        }
    }
    store->tally += weigh(keyspace, thing);
    if (kind->changed)
        kind->changed(store, thing->first);
}

static void take_thing(struct keyspace *keyspace, const char *id, struct str value, int64_t left)
{
    g_auto(thing_t) thing = read_thing(keyspace, id);

    if (!thing.kind || (str_eq(value, text_of(thing.value)) &&
                        (!value.len || llabs(left - thing.left) < SAME_LIFETIME_MS)))
        return;
    if (!value.len || value_is_sound(value, thing.columns)) {
        write_thing(keyspace, &thing, value, left);
    } else if (!keyspace->has_warned) {
        keyspace->has_warned = true;
        log_line("%s has a %s that is damaged, or from a newer sipweir; any such is passed over",
                 keyspace->name, thing.kind->name);
    }
}

void keyspace_pull(struct keyspace *keyspace, const GPtrArray *ids)
{
    struct redis *redis = &keyspace->redis;

    for (guint start = 0; start < ids->len; start += PAGE) {
        guint end = MIN(start + PAGE, ids->len);
        for (guint i = start; i < end; i++) {
            redis_send(redis, "GET %s:%s", keyspace->name, ids->pdata[i]);
            redis_send(redis, "PTTL %s:%s", keyspace->name, ids->pdata[i]);
        }
        for (guint i = start; i < end; i++) {
            g_autoptr(redisReply) value = redis_read(redis);
            g_autoptr(redisReply) left = redis_read(redis);
            if (left)
                take_thing(keyspace, ids->pdata[i],
                           left->integer < FOR_EVER ? STR("") : reply_text(value), left->integer);
        }
    }
}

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

static sqlite3_stmt *query(struct space *space, const struct thing *thing, const char *sql)
{
    return db_query(&space->store->db, sql, "ss", thing->first, thing->second);
}

static struct thing read_thing(struct space *space, const char *id)
{
    struct str second = str_of(id);
    struct str name = str_cut(&second, ':');
    struct thing thing = {.first = text_dup(str_cut(&second, ' ')), .value = g_string_new(NULL)};

    thing.second = second.len ? second.p : "";
    for (const struct shared_kind *kind = space->kinds; kind->name; kind++)
        if (str_eq(name, str_of(kind->name)))
            thing.kind = kind;
    if (!thing.kind)
        return thing;
    sqlite3_stmt *rows = query(space, &thing, thing.kind->read);
    thing.columns = sqlite3_column_count(rows) - 1;
    while (db_next(&space->store->db, rows)) {
        bool expires = sqlite3_column_type(rows, 0) != SQLITE_NULL;
        thing.left = expires ? sqlite3_column_int64(rows, 0) - unix_milliseconds() : FOR_EVER;
        value_append_row(thing.value, rows);
        if (expires && thing.left <= 0)
            thing.left = 0;
    }
    if (!thing.left)
        g_string_truncate(thing.value, 0);
    return thing;
}

void space_init(struct space *space, struct store *store, const struct store_format *format,
                const struct config *config)
{
    g_autofree char *owner = format->is_per_owner ? config_owner(config) : NULL;

    *space = (struct space){store, format->kinds, format->is_per_owner,
                            g_strjoin(":", config->redis.prefix.text, format->name, owner, NULL),
                            .writer = g_uuid_string_random()};
    space->stream = g_strconcat(space->name, "/changes", NULL);
}

void space_clear(struct space *space)
{
    redis_close(&space->redis);
    g_free(space->name);
    g_free(space->stream);
    g_free(space->writer);
}

void space_walk_clear(struct space_walk *walk)
{
    g_free(walk->first);
    g_free(walk->second);
    *walk = (struct space_walk){0};
}

bool space_list_local(struct space *space, struct space_walk *walk, GPtrArray *ids)
{
    const struct shared_kind *kind = &space->kinds[walk->kind];
    g_autofree char *first = g_strdup(walk->first ? walk->first : "");
    g_autofree char *second = g_strdup(walk->second ? walk->second : "");
    sqlite3_stmt *rows =
        db_query(&space->store->db, kind->list, "ssi", first, second, (int64_t)PAGE);
    size_t number = walk->kind;
    unsigned seen = 0;

    for (; db_next(&space->store->db, rows); seen++) {
        space_walk_clear(walk);
        *walk =
            (struct space_walk){number, text_dup(db_bytes(rows, 0)), text_dup(db_bytes(rows, 1))};
        g_ptr_array_add(ids, g_strdup_printf("%s:%s %s", kind->name, walk->first, walk->second));
    }
    if (seen == PAGE)
        return true;
    space_walk_clear(walk);
    walk->kind = kind[1].name ? number + 1 : 0;
    return walk->kind;
}

bool space_list_remote(struct space *space, uint64_t *cursor, GPtrArray *ids)
{
    g_autoptr(redisReply) page = redis_ask(&space->redis, "SCAN %llu MATCH %s:* COUNT %d",
                                           (unsigned long long)*cursor, space->name, 4 * PAGE);
    const redisReply *keys = reply_at(page, 1);

    for (size_t i = 0; i < reply_count(keys); i++)
        if (reply_text(keys->element[i]).len > strlen(space->name))
            g_ptr_array_add(
                ids, text_dup(str_skip(reply_text(keys->element[i]), strlen(space->name) + 1)));
    *cursor = g_ascii_strtoull(reply_text(reply_at(page, 0)).p, NULL, 10);
    return *cursor;
}

/* An entry's fields are "writer" and its value, and then "id" and a value for each thing. */
bool space_list_changed(struct space *space, char position[STREAM_ID_SIZE], GPtrArray *ids)
{
    g_autoptr(redisReply) entries = redis_ask(&space->redis, "XRANGE %s %s + COUNT %d",
                                              space->stream, position, ENTRIES_AT_ONCE);

    if (entries && !str_eq(reply_text(reply_at(reply_at(entries, 0), 0)), str_of(position)))
        space->redis.error = g_strdup("it no longer has the changes since the last that was read");
    for (size_t i = 1; i < reply_count(entries) && !space->redis.error; i++) {
        const redisReply *fields = reply_at(entries->element[i], 1);
        bool own = str_eq(reply_text(reply_at(fields, 1)), str_of(space->writer));
        for (size_t k = 3; k < reply_count(fields) && !own; k += 2)
            g_ptr_array_add(ids, text_dup(reply_text(fields->element[k])));
        g_strlcpy(position, reply_text(reply_at(entries->element[i], 0)).p, STREAM_ID_SIZE);
    }
    return reply_count(entries) == ENTRIES_AT_ONCE;
}

/* Returns how many commands it has queued. */
static unsigned send_thing(struct space *space, const char *id, bool only_new)
{
    g_auto(thing_t) thing = read_thing(space, id);
    struct redis *redis = &space->redis;
    struct str value = text_of(thing.value);

    if (!thing.kind || (only_new && !value.len))
        return 0;
    if (!value.len)
        redis_send(redis, "DEL %s:%s", space->name, id);
    else if (thing.left == FOR_EVER)
        redis_send(redis, only_new ? "SET %s:%s %b NX" : "SET %s:%s %b", space->name, id, value.p,
                   value.len);
    else
        redis_send(redis, only_new ? "SET %s:%s %b PX %lld NX" : "SET %s:%s %b PX %lld",
                   space->name, id, value.p, value.len, (long long)thing.left);
    return 1;
}

void space_push(struct space *space, const GPtrArray *ids, bool only_new)
{
    const char *const head[] = {"XADD",        space->stream, "MAXLEN", "~",
                                STREAM_LENGTH, "*",           "writer", space->writer};
    g_autoptr(GPtrArray) entry = g_ptr_array_new();
    struct redis *redis = &space->redis;
    unsigned queued = 2;

    for (size_t i = 0; i < ARRAY_SIZE(head); i++)
        g_ptr_array_add(entry, (void *)head[i]);
    redis_send(redis, "MULTI");
    for (guint i = 0; i < ids->len; i++) {
        queued += send_thing(space, ids->pdata[i], only_new);
        g_ptr_array_add(entry, (void *)"id");
        g_ptr_array_add(entry, ids->pdata[i]);
    }
    redis_send_words(redis, entry);
    /* What could not be read must not be taken for removed. */
    if (space->store->db.error && !redis->error)
        redis->error = g_strdup("the local copy cannot be read");
    redis_send(redis, "EXEC");
    while (queued--)
        freeReplyObject(redis_read(redis));
    g_autoptr(redisReply) results = redis_read(redis);
    if (reply_count(results))
        g_strlcpy(space->written, reply_text(reply_at(results, results->elements - 1)).p,
                  sizeof(space->written));
}

static int64_t weigh(struct space *space, const struct thing *thing)
{
    return thing->kind->weigh ? db_run(&space->store->db, query(space, thing, thing->kind->weigh))
                              : 0;
}

static void write_thing(struct space *space, const struct thing *thing, struct str value,
                        int64_t left)
{
    struct store *store = space->store;
    const struct shared_kind *kind = thing->kind;

    store->tally -= weigh(space, thing);
    if (!value.len)
        db_run(&store->db, query(space, thing, kind->remove));
    for (size_t row = 0, next = 0; row < value.len && !store->db.error; row = next) {
        for (size_t i = 0; i < ARRAY_SIZE(kind->write) && kind->write[i]; i++) {
            sqlite3_stmt *statement = query(space, thing, kind->write[i]);
            sqlite3_bind_int64(statement, 3, unix_milliseconds() + left);
            next = row;
            value_bind_row(value, &next, statement, 4);
            db_run(&store->db, statement);
        }
    }
    store->tally += weigh(space, thing);
    if (kind->changed)
        kind->changed(store, thing->first);
}

static void take_thing(struct space *space, const char *id, struct str value, int64_t left)
{
    g_auto(thing_t) thing = read_thing(space, id);

    if (!thing.kind || (str_eq(value, text_of(thing.value)) &&
                        (!value.len || llabs(left - thing.left) < SAME_LIFETIME_MS)))
        return;
    if (!value.len || value_is_sound(value, thing.columns)) {
        write_thing(space, &thing, value, left);
    } else if (!space->has_warned) {
        space->has_warned = true;
        log_line("%s has a %s that is damaged, or from a newer sipweir; any such is passed over",
                 space->name, thing.kind->name);
    }
}

void space_pull(struct space *space, const GPtrArray *ids)
{
    struct redis *redis = &space->redis;

    for (guint start = 0; start < ids->len; start += PAGE) {
        guint end = MIN(start + PAGE, ids->len);
        for (guint i = start; i < end; i++) {
            redis_send(redis, "GET %s:%s", space->name, ids->pdata[i]);
            redis_send(redis, "PTTL %s:%s", space->name, ids->pdata[i]);
        }
        for (guint i = start; i < end; i++) {
            g_autoptr(redisReply) value = redis_read(redis);
            g_autoptr(redisReply) left = redis_read(redis);
            if (left)
                take_thing(space, ids->pdata[i],
                           left->integer < FOR_EVER ? STR("") : reply_text(value), left->integer);
        }
    }
}

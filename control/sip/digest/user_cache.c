#include "control/sip/digest/user_cache.h"

#include "dataplane/sip/siphash.h"

#define PAGE 1024
#define PAUSE_MS 1

/* A user is one allocation of C strings: the name, the domain, and a hash for each algorithm. */
#define FIRST_HASH 2
#define COLUMNS "user, domain, md5, sha256"

struct user_cache {
    struct store_job job;
    struct store *store;
    struct timer pause;
    GHashTable *users;
    GPtrArray *changed; /* by this transaction: only their names and domains */
    char *last;         /* that a page has read, likewise */
    bool complete, failed;
};

static const char *part_of(const char *user, unsigned index)
{
    for (; index; index--)
        user += strlen(user) + 1;
    return user;
}

static struct str key_of(const char *user)
{
    return str_range(user, part_of(user, FIRST_HASH));
}

/* Only the operator adds users, so the hash needs no secret. */
static guint hash_of(const void *user)
{
    return (guint)hash_digest((struct hash_key){0}, 0, key_of(user));
}

static gboolean same_user(const void *a, const void *b)
{
    return strcmp(a, b) == 0 && strcmp(part_of(a, 1), part_of(b, 1)) == 0;
}

static char *join(const char *const *parts, unsigned count)
{
    size_t size = 0;

    for (unsigned i = 0; i < count; i++)
        size += strlen(parts[i]) + 1;
    char *joined = g_malloc(size);
    for (char *end = joined; count; count--)
        end = stpcpy(end, *parts++) + 1;
    return joined;
}

static char *new_key(const char *user, const char *domain)
{
    return join((const char *[]){user, domain}, FIRST_HASH);
}

/* Returns the last that it added, or NULL. */
static const char *add_rows(struct user_cache *cache, sqlite3_stmt *rows)
{
    char *user = NULL;

    while (db_next(&cache->store->db, rows)) {
        const char *parts[FIRST_HASH + DIGEST_ALGORITHMS];
        for (unsigned i = 0; i < ARRAY_SIZE(parts); i++)
            parts[i] = db_text(rows, (int)i);
        g_hash_table_add(cache->users, user = join(parts, ARRAY_SIZE(parts)));
    }
    cache->failed |= cache->store->db.error != NULL;
    return user;
}

static void read_page(struct store_job *job, struct db *db)
{
    struct user_cache *cache = (struct user_cache *)job;
    const char *last =
        add_rows(cache, db_query(db,
                                 "SELECT " COLUMNS " FROM users WHERE (domain, user)"
                                 " > (?, ?) ORDER BY domain, user LIMIT ?",
                                 "ssi", part_of(cache->last, 1), cache->last, (int64_t)PAGE));

    g_free(cache->last);
    cache->last = last ? new_key(last, part_of(last, 1)) : NULL;
    cache->complete = !last;
}

static void submit(void *argument)
{
    struct user_cache *cache = argument;
    store_submit(cache->store, &cache->job);
}

static void read_next(struct store_job *job, bool committed)
{
    struct user_cache *cache = (struct user_cache *)job;

    (void)committed;
    if (cache->last)
        timer_start(&cache->pause, cache->store->runtime->base, PAUSE_MS, submit, cache);
}

/* Committed or not, the database now says what holds. */
static void after_transaction(void *argument, bool committed)
{
    struct user_cache *cache = argument;
    struct db *db = &cache->store->db;

    (void)committed;
    for (guint i = 0; i < cache->changed->len; i++) {
        const char *user = cache->changed->pdata[i];
        g_hash_table_remove(cache->users, user);
        add_rows(cache, db_query(db, "SELECT " COLUMNS " FROM users WHERE domain = ? AND user = ?",
                                 "ss", part_of(user, 1), user));
    }
    g_ptr_array_set_size(cache->changed, 0);
}

struct user_cache *user_cache_new(struct store *store)
{
    struct user_cache *cache = g_new(struct user_cache, 1);

    *cache = (struct user_cache){{read_page, read_next},
                                 store,
                                 .users = g_hash_table_new_full(hash_of, same_user, g_free, NULL),
                                 .changed = g_ptr_array_new_with_free_func(g_free)};
    if (store->replica)
        return cache;
    store_watch(store, after_transaction, cache);
    cache->last = new_key("", "");
    read_next(&cache->job, true);
    return cache;
}

void user_cache_free(struct user_cache *cache)
{
    timer_stop(&cache->pause);
    g_hash_table_unref(cache->users);
    g_ptr_array_unref(cache->changed);
    g_free(cache->last);
    g_free(cache);
}

bool user_cache_find(const struct user_cache *cache, const char *user, const char *domain,
                     enum digest_algorithm algorithm, GString **hash)
{
    if (!cache->complete || cache->failed || cache->changed->len)
        return false;
    g_autofree char *key = new_key(user, domain);
    const char *found = g_hash_table_lookup(cache->users, key);
    *hash = found ? g_string_new(part_of(found, FIRST_HASH + algorithm)) : NULL;
    return true;
}

void user_cache_note_change(struct user_cache *cache, const char *user, const char *domain)
{
    if (!cache->store->replica)
        g_ptr_array_add(cache->changed, new_key(user, domain));
}

#include "control/sip/registrar/refreshes.h"

#include "dataplane/sip/siphash.h"

/* They bound the memory, and the time that reading the log adds to a start. */
#define LONGEST_LOG (1 << 19)
#define LONGEST_TEXTS 512
#define TRIMMED_AT_ONCE 16384

const char refreshes_fold_all[] =
    "UPDATE bindings SET (call_id, cseq, id, expires, updated) ="
    "  (newest.call_id, newest.cseq, newest.id, newest.expires, newest.updated)"
    " FROM (SELECT *, max(serial) FROM refreshes GROUP BY aor, key) AS newest"
    " WHERE (bindings.aor, bindings.key, bindings.updated) = (newest.aor, newest.key, basis)";

/* What a transaction did in memory. Either may be NULL. */
struct change {
    struct refresh *removed, *added;
};

struct refreshes {
    GHashTable *newest; /* a set of struct refresh, by AOR and key */
    GArray *changes;
    /* Serials: the last that is deleted, that may be, that this round will cover, and of all. */
    int64_t trimmed, needless, covered, last;
    bool round_failed; /* something that it folded may have been rolled back */
};

static struct hash_key hash_key;

static guint hash(const void *refresh)
{
    return (guint)hash_digest(hash_key, 0, ((const struct refresh *)refresh)->aor);
}

static gboolean same_binding(const void *a, const void *b)
{
    const struct refresh *one = a;
    const struct refresh *other = b;

    return str_eq(one->aor, other->aor) && str_eq(one->key, other->key);
}

static struct str copy_text(char **to, struct str text)
{
    char *copy = *to;

    *to = mempcpy(copy, text.p, text.len);
    *(*to)++ = '\0';
    return (struct str){copy, text.len};
}

/* One allocation, whose texts are C strings too. */
static struct refresh *copy_of(const struct refresh *given)
{
    struct refresh *refresh =
        g_malloc(sizeof(*refresh) + given->aor.len + given->key.len + given->call_id.len + 3);
    char *text = (char *)(refresh + 1);

    *refresh = *given;
    refresh->aor = copy_text(&text, given->aor);
    refresh->key = copy_text(&text, given->key);
    refresh->call_id = copy_text(&text, given->call_id);
    return refresh;
}

static void change(struct refreshes *log, const struct refresh *binding, struct refresh *added)
{
    struct change change = {.added = added};

    g_hash_table_steal_extended(log->newest, binding, (void **)&change.removed, NULL);
    if (added)
        g_hash_table_add(log->newest, added);
    g_array_append_val(log->changes, change);
}

static void after_transaction(void *memory, bool committed)
{
    struct refreshes *log = memory;

    for (guint i = log->changes->len; i-- > 0;) {
        const struct change *change = &g_array_index(log->changes, struct change, i);
        if (!committed && change->added)
            g_hash_table_remove(log->newest, change->added);
        if (!committed && change->removed)
            g_hash_table_add(log->newest, change->removed);
        else
            g_free(change->removed);
    }
    g_array_set_size(log->changes, 0);
    log->round_failed |= !committed;
}

void refreshes_open(struct store *store)
{
    struct refreshes *log = g_new0(struct refreshes, 1);
    sqlite3_stmt *rows = db_query(&store->db,
                                  "SELECT aor, key, call_id, cseq, id, expires, updated, basis,"
                                  " serial FROM refreshes ORDER BY serial",
                                  "");

    while (!hash_key.k0)
        hash_key = (struct hash_key){g_random_int(), g_random_int()};
    log->newest = g_hash_table_new_full(hash, same_binding, g_free, NULL);
    log->changes = g_array_new(FALSE, FALSE, sizeof(struct change));
    while (db_next(&store->db, rows)) {
        struct refresh read = {db_bytes(rows, 0),
                               db_bytes(rows, 1),
                               db_bytes(rows, 2),
                               (uint32_t)sqlite3_column_int64(rows, 3),
                               (uint32_t)sqlite3_column_int64(rows, 4),
                               sqlite3_column_int64(rows, 5),
                               sqlite3_column_int64(rows, 6),
                               sqlite3_column_int64(rows, 7),
                               sqlite3_column_int64(rows, 8)};
        if (!log->last)
            log->trimmed = read.serial - 1;
        log->last = read.serial;
        g_hash_table_add(log->newest, copy_of(&read));
    }
    store->memory = log;
    store_watch(store, after_transaction, log);
}

void refreshes_close(struct store *store)
{
    g_autofree struct refreshes *log = store->memory;

    g_hash_table_unref(log->newest);
    g_array_unref(log->changes);
}

bool refreshes_add(struct store *store, const struct refresh *refresh)
{
    struct refreshes *log = store->memory;

    if (store->replica || log->last - log->trimmed >= LONGEST_LOG ||
        refresh->aor.len + refresh->key.len + refresh->call_id.len > LONGEST_TEXTS)
        return false;
    struct refresh *added = copy_of(refresh);
    added->serial = ++log->last;
    db_run(&store->db,
           db_query(&store->db, "INSERT INTO refreshes VALUES (?,?,?,?,?,?,?,?,?)", "issisiiii",
                    added->serial, added->aor.p, added->key.p, added->basis, added->call_id.p,
                    (int64_t)added->cseq, (int64_t)added->id, added->expires, added->updated));
    change(log, added, added);
    return true;
}

const struct refresh *refreshes_find(const struct store *store, struct str aor, struct str key,
                                     int64_t updated)
{
    const struct refreshes *log = store->memory;
    const struct refresh *refresh =
        g_hash_table_size(log->newest)
            ? g_hash_table_lookup(log->newest, &(struct refresh){aor, key})
            : NULL;

    return refresh && refresh->basis == updated ? refresh : NULL;
}

void refreshes_fold(struct store *store, const struct refresh *refresh)
{
    db_run(&store->db,
           db_query(&store->db,
                    "UPDATE bindings SET (call_id, cseq, id, expires, updated) = (?,?,?,?,?)"
                    " WHERE aor = ? AND key = ?",
                    "siiiiss", refresh->call_id.p, (int64_t)refresh->cseq, (int64_t)refresh->id,
                    refresh->expires, refresh->updated, refresh->aor.p, refresh->key.p));
    change(store->memory, refresh, NULL);
}

static gboolean is_needless(void *refresh, void *same, void *log)
{
    (void)same;
    return ((const struct refresh *)refresh)->serial <= ((const struct refreshes *)log)->needless;
}

void refreshes_begin_round(struct store *store)
{
    struct refreshes *log = store->memory;

    /* What a whole round has left in memory belongs to no row. */
    if (!log->round_failed && log->covered > log->needless) {
        log->needless = log->covered;
        g_hash_table_foreach_remove(log->newest, is_needless, log);
    }
    log->covered = log->last;
    log->round_failed = false;
}

void refreshes_trim(struct store *store)
{
    struct refreshes *log = store->memory;

    if (log->trimmed >= log->needless)
        return;
    log->trimmed = MIN(log->trimmed + TRIMMED_AT_ONCE, log->needless);
    db_run(&store->db,
           db_query(&store->db, "DELETE FROM refreshes WHERE serial <= ?", "i", log->trimmed));
}

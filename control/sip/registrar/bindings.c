#include "control/sip/registrar/bindings.h"

#include "control/sip/registrar/refreshes.h"
#include "control/store/redis/replica.h"
#include "dataplane/api/record.h"

void binding_free(void *argument)
{
    struct binding *binding = argument;

    g_free(binding->key);
    g_free(binding->uri);
    g_free(binding->params);
    g_free(binding->path);
    g_free(binding->call_id);
    g_free(binding);
}

void binding_set_accept(struct binding *binding, enum api_accept accept, const struct sip_uri *uri)
{
    binding->fetches = accept ? accept == API_ACCEPT_EXTERNAL_BODY : uri->max_size != 0;
    binding->refused = accept == API_ACCEPT_OTHERS;
}

void binding_carry_on(struct binding *binding, const struct binding *old)
{
    binding->id = old->id;
    if (old->fetches && old->refused)
        binding->fetches = binding->refused = true;
}

static struct binding *read_row(const struct store *store, sqlite3_stmt *row)
{
    int64_t basis = sqlite3_column_int64(row, 9);
    const struct refresh *refresh =
        refreshes_find(store, db_bytes(row, 0), db_bytes(row, 1), basis);
    struct binding binding = {
        .key = text_dup(db_bytes(row, 1)),
        .uri = text_dup(db_bytes(row, 2)),
        .params = text_dup(db_bytes(row, 3)),
        .path = text_dup(db_bytes(row, 4)),
        .call_id = text_dup(refresh ? refresh->call_id : db_bytes(row, 5)),
        .cseq = refresh ? refresh->cseq : (uint32_t)sqlite3_column_int64(row, 6),
        .id = refresh ? refresh->id : (uint32_t)sqlite3_column_int64(row, 7),
        .expires = refresh ? refresh->expires : sqlite3_column_int64(row, 8),
        .updated = refresh ? refresh->updated : basis,
        .basis = basis,
        .max_size = (uint32_t)sqlite3_column_int64(row, 10),
        .fetches = sqlite3_column_int(row, 11),
        .refused = sqlite3_column_int(row, 12),
        .flow = db_flow(row, 13),
    };
    return g_memdup2(&binding, sizeof(binding));
}

static int newest_first(const void *a, const void *b)
{
    int64_t first = (*(struct binding *const *)a)->updated;
    int64_t second = (*(struct binding *const *)b)->updated;
    return (first < second) - (first > second);
}

GPtrArray *bindings_load(struct store *store, const char *aor)
{
    GPtrArray *bindings = g_ptr_array_new_with_free_func(binding_free);
    sqlite3_stmt *rows = db_query(&store->db, "SELECT * FROM bindings WHERE aor = ?", "s", aor);
    int64_t now = unix_milliseconds();

    while (db_next(&store->db, rows)) {
        struct binding *binding = read_row(store, rows);
        if (binding->expires > now)
            g_ptr_array_add(bindings, binding);
        else
            binding_free(binding);
    }
    g_ptr_array_sort(bindings, newest_first);
    return bindings;
}

void bindings_purge(struct store *store, const char *aor)
{
    db_run(&store->db, db_query(&store->db, "DELETE FROM bindings WHERE aor = ? AND expires <= ?",
                                "si", aor, unix_milliseconds()));
    store->tally -= sqlite3_changes(store->db.handle);
}

/* Returns how many rows it wrote. */
static int write_row(struct store *store, const char *sql, const char *aor,
                     const struct binding *binding)
{
    db_run(&store->db,
           db_query(&store->db, sql, "ssssssiiiiiii" DB_FLOW_TYPES, aor, binding->key, binding->uri,
                    binding->params, binding->path, binding->call_id, (int64_t)binding->cseq,
                    (int64_t)binding->id, binding->expires, binding->updated,
                    (int64_t)binding->max_size, (int64_t)binding->fetches,
                    (int64_t)binding->refused, DB_FLOW(binding->flow)));
    return sqlite3_changes(store->db.handle);
}

static bool insert_row(struct store *store, const char *aor, const struct binding *binding)
{
    int added = write_row(
        store, "INSERT OR IGNORE INTO bindings VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)", aor,
        binding);

    store->tally += added;
    return added;
}

static bool update_row(struct store *store, const char *aor, const struct binding *binding)
{
    return write_row(store,
                     "UPDATE bindings SET (uri, params, path, call_id, cseq, id, expires, updated,"
                     "  max_size, fetches, refused, remote, port, transport, local) ="
                     "  (?3,?,?,?,?,?,?,?,?,?,?,?,?,?,?) WHERE aor = ?1 AND key = ?2",
                     aor, binding);
}

void bindings_save(struct store *store, const char *aor, struct binding *binding)
{
    binding->basis = binding->updated;
    if (!update_row(store, aor, binding))
        insert_row(store, aor, binding);
    store_share(store, &registrar_kinds[SHARED_BINDING], aor, binding->key);
}

void bindings_add(struct store *store, const char *aor, struct binding *binding)
{
    binding->basis = binding->updated;
    /* It may replace one that has expired and is not yet swept, which counts in the tally. */
    if (!insert_row(store, aor, binding))
        update_row(store, aor, binding);
    store_share(store, &registrar_kinds[SHARED_BINDING], aor, binding->key);
}

static bool only_refreshes(const struct binding *binding, const struct binding *old)
{
    return strcmp(binding->key, old->key) == 0 && strcmp(binding->uri, old->uri) == 0 &&
           strcmp(binding->params, old->params) == 0 && strcmp(binding->path, old->path) == 0 &&
           binding->max_size == old->max_size && binding->fetches == old->fetches &&
           binding->refused == old->refused && ip_eq(&binding->flow.remote, &old->flow.remote) &&
           binding->flow.port == old->flow.port && binding->flow.transport == old->flow.transport &&
           ip_eq(&binding->flow.local, &old->flow.local);
}

void bindings_replace(struct store *store, const char *aor, struct binding *binding,
                      const struct binding *old)
{
    struct refresh refresh = {
        str_of(aor), str_of(binding->key), str_of(binding->call_id), binding->cseq,
        binding->id, binding->expires,     binding->updated,         old->basis};

    if (only_refreshes(binding, old) && refreshes_add(store, &refresh))
        binding->basis = old->basis;
    else
        bindings_save(store, aor, binding);
}

void bindings_delete(struct store *store, const char *aor, const struct binding *binding)
{
    db_run(&store->db, db_query(&store->db, "DELETE FROM bindings WHERE aor = ? AND key = ?", "ss",
                                aor, binding->key));
    store->tally -= sqlite3_changes(store->db.handle);
    store_share(store, &registrar_kinds[SHARED_BINDING], aor, binding->key);
}

void bindings_tell(struct store *store, const char *aor, const GPtrArray *bindings)
{
    g_autoptr(GString) record = bindings_record(aor, bindings);
    api_write(store->records, API_BINDINGS, NULL, 0, text_of(record));
}

void bindings_tell_stored(struct store *store, const char *aor)
{
    g_autoptr(GPtrArray) bindings = bindings_load(store, aor);
    bindings_tell(store, aor, bindings);
}

/* Bindings as the dataplane is told them. A dataplane that has crashed waits for this code. */
#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/refreshes.h"
#include "dataplane/api/record.h"
#include "dataplane/sip/siphash.h"

#define USERS_PER_PAGE 8192

/* One user's record as it is gathered. */
struct gathered {
    int64_t unix_now;
    ticks_t now;
    GString *texts;
    uint32_t count;
    struct entry {
        struct api_binding binding;
        int64_t updated;
        size_t text; /* where its URI and its path are in `texts` */
    } entries[API_MAX_TARGETS];
};

/* Tokens and deliveries hold it, so it must stay as it is. Only one user's devices need differ. */
uint16_t binding_device(struct str key)
{
    return (uint16_t)(hash_digest((struct hash_key){0}, 0, key) % UINT16_MAX + 1);
}

/* Deliveries hold it too. Users who share one only have each other's tried early. */
static uint32_t name_of(struct str aor)
{
    return (uint32_t)hash_digest((struct hash_key){0}, 0, aor);
}

static enum api_accept accept_of(const struct binding *binding)
{
    return binding->refused   ? API_ACCEPT_OTHERS
           : binding->fetches ? API_ACCEPT_EXTERNAL_BODY
                              : API_ACCEPT_UNSTATED;
}

static void gather(struct gathered *user, const struct binding *binding, struct str key,
                   struct str uri, struct str path)
{
    int64_t left = MAX(binding->expires - user->unix_now, 0) * TICKS_PER_SECOND / 1000;
    struct sip_uri parsed;
    uint32_t at = MIN(user->count, API_MAX_TARGETS - 1);

    /* A Request-URI takes no headers. */
    if (memchr(uri.p, '?', uri.len) && sip_parse_uri(uri, &parsed))
        uri.len = parsed.text.len - parsed.headers.len;
    if (user->count > at && user->entries[at].updated >= binding->updated)
        return;
    user->count = at + 1;
    for (; at && user->entries[at - 1].updated < binding->updated; at--)
        user->entries[at] = user->entries[at - 1];
    user->entries[at] = (struct entry){{.flow = binding->flow,
                                        .uri_len = (uint16_t)uri.len,
                                        .path_len = (uint16_t)path.len,
                                        .device = binding_device(key),
                                        .stamp = (uint16_t)(binding->updated % UINT16_MAX + 1),
                                        .foreign = key_is_foreign(key),
                                        .fetches = accept_of(binding),
                                        .max_size = binding->max_size,
                                        .expires = (ticks_t)MIN(user->now + left + 1, UINT32_MAX),
                                        .id = binding->id},
                                       binding->updated,
                                       user->texts->len};
    append(user->texts, uri);
    append(user->texts, path);
}

/* Makes `record` of what was gathered, and starts afresh. */
static void finish(struct gathered *user, struct str aor, GString *record)
{
    struct api_bindings head = {user->count, name_of(aor)};

    append(g_string_truncate(record, 0), (struct str){(const char *)&head, sizeof(head)});
    for (const struct entry *entry = user->entries; entry < user->entries + user->count; entry++)
        append(record, (struct str){(const char *)&entry->binding, sizeof(entry->binding)});
    for (const struct entry *entry = user->entries; entry < user->entries + user->count; entry++)
        append(record, (struct str){user->texts->str + entry->text,
                                    (size_t)entry->binding.uri_len + entry->binding.path_len});
    append(record, aor);
    user->count = 0;
    g_string_truncate(user->texts, 0);
}

GString *bindings_record(const char *aor, const GPtrArray *bindings)
{
    g_autoptr(GString) texts = g_string_new(NULL);
    struct gathered user = {unix_milliseconds(), ticks_now(), texts};
    GString *record = g_string_new(NULL);

    for (guint i = 0; i < bindings->len; i++) {
        const struct binding *binding = bindings->pdata[i];
        gather(&user, binding, str_of(binding->key), str_of(binding->uri), str_of(binding->path));
    }
    finish(&user, str_of(aor), record);
    return record;
}

static void gather_row(const struct store *store, struct gathered *user, struct str aor,
                       sqlite3_stmt *row)
{
    struct binding binding = {.id = (uint32_t)sqlite3_column_int64(row, 3),
                              .expires = sqlite3_column_int64(row, 4),
                              .updated = sqlite3_column_int64(row, 5),
                              .max_size = (uint32_t)sqlite3_column_int64(row, 6),
                              .fetches = sqlite3_column_int(row, 7),
                              .refused = sqlite3_column_int(row, 13),
                              .flow = db_flow(row, 8)};
    struct str key = db_bytes(row, 12);
    const struct refresh *refresh = refreshes_find(store, aor, key, binding.updated);

    if (refresh) {
        binding.id = refresh->id;
        binding.expires = refresh->expires;
        binding.updated = refresh->updated;
    }
    if (binding.expires > user->unix_now)
        gather(user, &binding, key, db_bytes(row, 1), db_bytes(row, 2));
}

char *bindings_read_page(struct loader *loader, const char *after, struct evbuffer *out)
{
    struct db *db = &loader->store->db;
    g_autoptr(GString) texts = g_string_new(NULL);
    g_autoptr(GString) aor = g_string_new(NULL);
    g_autoptr(GString) record = g_string_new(NULL);
    struct gathered user = {unix_milliseconds(), ticks_now(), texts};
    sqlite3_stmt *rows = db_query(
        db,
        "SELECT aor, uri, path, id, expires, updated, max_size, fetches,"
        " remote, port, transport, local, key, refused FROM bindings WHERE aor > ? ORDER BY aor",
        "s", after ? after : "");
    bool more = db_next(db, rows);

    for (unsigned users = 0; more && users < USERS_PER_PAGE; users++) {
        append(g_string_truncate(aor, 0), db_bytes(rows, 0));
        do {
            gather_row(loader->store, &user, text_of(aor), rows);
        } while ((more = db_next(db, rows)) && str_eq(db_bytes(rows, 0), text_of(aor)));
        if (!user.count)
            continue;
        finish(&user, text_of(aor), record);
        api_write(out, API_BINDINGS, NULL, 0, text_of(record));
    }
    sqlite3_reset(rows);
    return more ? g_strdup(aor->str) : NULL;
}

#include "control/sip/css/css.h"

#include "control/sip/css/http.h"
#include "control/store/redis/replica.h"

#define MAX_QUEUED_BYTES (64UL << 20)
#define EXPIRY_INTERVAL_MS 1000
#define EXPIRIES_AT_ONCE 4096

static const char *const migrations[] = {
    /* `request` is kept until it is answered, and only if the delivery is ours to repeat. */
    "CREATE TABLE deliveries (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE NOT NULL,"
    "  call_id TEXT, method TEXT, target TEXT, size INTEGER, expires INTEGER, status INTEGER,"
    "  remote TEXT, port INTEGER, transport TEXT, local TEXT, interface TEXT, binding INTEGER,"
    "  request BLOB);"
    "CREATE INDEX deliveries_by_expiry ON deliveries (expires);"
    "CREATE INDEX deliveries_by_source ON deliveries (remote, size);"
    "CREATE TABLE contents (id TEXT UNIQUE NOT NULL,"
    "  delivery INTEGER NOT NULL REFERENCES deliveries ON DELETE CASCADE,"
    "  type TEXT, sha1 TEXT, bytes BLOB);"
    "CREATE INDEX contents_by_delivery ON contents (delivery)",
};

#define DELIVERY_COLUMNS                                                                          \
    "call_id, method, target, size, status, remote, port, transport, local, interface, binding, " \
    "request"

/* A delivery, with a row for each of its contents. Its id is this node's own. */
static const struct shared_kind kinds[] = {
    {"delivery",
     "SELECT key, '' FROM deliveries WHERE key > ?1 ORDER BY key LIMIT ?3",
     "SELECT expires * 1000, " DELIVERY_COLUMNS ", contents.id, type, sha1, bytes FROM deliveries"
     " JOIN contents ON delivery = deliveries.id WHERE key = ?1 ORDER BY contents.id",
     {"INSERT INTO deliveries (key, expires, " DELIVERY_COLUMNS
      ") VALUES (?1, (?3 + 500) / 1000, ?4,?,?,?,?,?,?,?,?,?,?,?)"
      " ON CONFLICT (key) DO UPDATE SET expires = excluded.expires, status = ?8, request = ?15",
      "INSERT OR IGNORE INTO contents SELECT ?16, id, ?17, ?18, ?19 FROM deliveries WHERE key = "
      "?1"},
     "DELETE FROM deliveries WHERE key = ?1",
     "SELECT size FROM deliveries WHERE key = ?1"},
    {0},
};

const struct store_format css_format = {
    {"content.db", 0x73776373, migrations, ARRAY_SIZE(migrations)}, "css", kinds};

struct store_request {
    struct store_job job;
    struct css *css;
    struct wrapped *wrapped;
    struct sip_flow source;
    uint32_t binding;
    int64_t size;
    enum css_result result;
    int64_t delivery;
    css_stored_fn *stored;
    void *argument;
};

static void remove_expired(struct store *store)
{
    sqlite3_stmt *rows = db_query(&store->db,
                                  "DELETE FROM deliveries WHERE id IN (SELECT id FROM deliveries "
                                  "WHERE expires <= ? LIMIT ?) RETURNING size",
                                  "ii", unix_now(), (int64_t)EXPIRIES_AT_ONCE);
    while (db_next(&store->db, rows))
        store->tally -= sqlite3_column_int64(rows, 0);
}

static bool has_room(const struct store_request *request, struct db *db)
{
    const struct config *config = request->css->runtime->config;

    if ((uint64_t)(request->css->store.tally + request->size) > config->css.quota)
        return false;
    return !config->css.source_quota ||
           (uint64_t)(request->size +
                      db_run(db, db_query(db, "SELECT sum(size) FROM deliveries WHERE remote = ?",
                                          "a", &request->source.remote))) <=
               config->css.source_quota;
}

static void insert(struct store_request *request, struct db *db, const char *key)
{
    const struct wrapped *wrapped = request->wrapped;
    struct sip_msg msg;

    sip_parse(text_of(wrapped->request), &msg);
    g_autofree char *call_id = text_dup(msg.call_id);
    g_autofree char *method = text_dup(msg.method_name);
    g_autofree char *target = text_dup(msg.uri.text);
    request->delivery = db_run(
        db,
        db_query(
            db, "INSERT INTO deliveries VALUES (NULL,?,?,?,?,?,?,0,?,?,?,?,?,?,?) RETURNING id",
            "ssssii" DB_FLOW_TYPES "sib", key, call_id, method, target, request->size,
            wrapped->expires, DB_FLOW(request->source),
            INTERFACE(request->css->runtime->config, request->source.interface)->name.text,
            (int64_t)request->binding, wrapped->originate ? text_of(wrapped->request) : STR_NONE));
    for (guint i = 0; i < wrapped->contents->len; i++) {
        const struct content *content = wrapped->contents->pdata[i];
        db_run(db, db_query(db, "INSERT OR REPLACE INTO contents VALUES (?, ?, ?, ?, ?)", "sissb",
                            content->id, request->delivery, content->type, content->sha1,
                            text_of(content->bytes)));
    }
    request->css->store.tally += request->size;
}

static void store_work(struct store_job *job, struct db *db)
{
    struct store_request *request = (struct store_request *)job;
    const GPtrArray *contents = request->wrapped->contents;
    g_autoptr(GString) key = g_string_new(NULL);

    if (!store_can_share(&request->css->store))
        return;
    for (guint i = 0; i < contents->len; i++)
        g_string_append(key, ((struct content *)contents->pdata[i])->id);
    request->delivery = db_run(
        db,
        db_query(db, "UPDATE deliveries SET expires = max(expires, ?) WHERE key = ? RETURNING id",
                 "is", request->wrapped->expires, key->str));
    if (request->delivery) {
        request->result = CSS_KNOWN;
    } else if (has_room(request, db)) {
        insert(request, db, key->str);
        request->result = CSS_STORED;
    }
    if (request->result != CSS_REFUSED)
        store_share(&request->css->store, kinds, key->str, "");
}

static void store_done(struct store_job *job, bool committed)
{
    g_autofree struct store_request *request = (struct store_request *)job;
    struct css *css = request->css;
    enum css_result result = committed ? request->result : CSS_REFUSED;

    css->queued_requests--;
    css->queued_bytes -= (size_t)request->size;
    if (result != CSS_KNOWN)
        css->runtime->verdicts[result == CSS_STORED ? VERDICT_INDIRECTED : VERDICT_CSS_FULL]++;
    if (result == CSS_STORED && request->wrapped->originate)
        css_note_sending(css, request->delivery);
    wrapped_free(request->wrapped);
    request->stored(request->argument, css, result, request->delivery);
}

void css_store(struct css *css, struct wrapped *wrapped, const struct sip_flow *source,
               uint32_t binding, css_stored_fn *stored, void *argument)
{
    struct store_request *request = g_new(struct store_request, 1);

    *request = (struct store_request){.job = {store_work, store_done},
                                      .css = css,
                                      .wrapped = wrapped,
                                      .source = *source,
                                      .binding = binding,
                                      .result = CSS_REFUSED,
                                      .stored = stored,
                                      .argument = argument};
    for (guint i = 0; i < wrapped->contents->len; i++)
        request->size += (int64_t)((struct content *)wrapped->contents->pdata[i])->bytes->len;
    css->queued_requests++;
    css->queued_bytes += (size_t)request->size;
    if (css->queued_bytes > MAX_QUEUED_BYTES)
        store_done(&request->job, false);
    else
        store_submit(&css->store, &request->job);
}

/* A change whose result nobody waits for. */
struct chore {
    struct store_job job;
    struct css *css;
    int64_t delivery, status;
};

static void submit_chore(struct chore chore)
{
    chore.job.done = store_job_free;
    store_submit(&chore.css->store, g_memdup2(&chore, sizeof(chore)));
}

static void outcome_work(struct store_job *job, struct db *db)
{
    const struct chore *chore = (struct chore *)job;
    sqlite3_stmt *rows =
        db_query(db, "UPDATE deliveries SET status = ?, request = NULL WHERE id = ? RETURNING key",
                 "ii", chore->status, chore->delivery);

    while (db_next(db, rows))
        store_share_in_time(&chore->css->store, kinds, db_text(rows, 0));
}

void css_note_outcome(struct css *css, int64_t delivery, unsigned status)
{
    g_hash_table_remove(css->retries, &delivery);
    submit_chore((struct chore){{.work = outcome_work}, css, delivery, status});
}

static void expiry_work(struct store_job *job, struct db *db)
{
    (void)db;
    remove_expired(&((struct chore *)job)->css->store);
}

static void on_expiry(void *argument)
{
    struct css *css = argument;

    submit_chore((struct chore){.job.work = expiry_work, .css = css});
    /* Catching up may have brought what another node, or an earlier process, left undelivered. */
    if (css->store.replica && css->resumed && css->rounds != replica_rounds(css->store.replica)) {
        css->rounds = replica_rounds(css->store.replica);
        css_resume(css);
    }
    timer_start(&css->expiry, css->runtime->base, EXPIRY_INTERVAL_MS, on_expiry, css);
}

struct css *css_new(const struct store_home *home, struct link *link, const struct pair *pair,
                    const struct mirror *mirror, char **error)
{
    struct css *css = g_new(struct css, 1);
    struct db *db = &css->store.db;

    *css = (struct css){home->runtime, link, pair, mirror};
    if (!shared_store_open(&css->store, home, &css_format, error)) {
        g_free(css);
        return NULL;
    }
    css->retries = css_retries_new();
    css->store.tally = db_run(db, db_query(db, "SELECT sum(size) FROM deliveries", ""));
    if (db->error)
        *error = g_strdup_printf("cannot read %s: %s", sqlite3_db_filename(db->handle, "main"),
                                 db->error);
    if (*error || !(css->http = http_new(&css->store, error))) {
        css_free(css);
        return NULL;
    }
    store_start(&css->store);
    on_expiry(css);
    return css;
}

void css_free(struct css *css)
{
    timer_stop(&css->expiry);
    g_hash_table_unref(css->retries);
    g_clear_pointer(&css->http, http_free);
    shared_store_close(&css->store);
    g_free(css);
}

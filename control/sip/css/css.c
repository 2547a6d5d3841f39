#include "control/sip/css/css.h"

#include "control/sip/css/http.h"
#include "control/store/redis/replica.h"

#define MAX_QUEUED_BYTES (64UL << 20)
#define EXPIRY_INTERVAL_MS 1000
#define EXPIRIES_AT_ONCE 4096
#define DB_DEVICE(device) (int64_t)(device).user, (int64_t)(device).name, (int64_t)(device).number

struct store_request {
    struct store_job job;
    struct css *css;
    struct wrapped *wrapped;
    struct css_parties parties;
    char *key;
    int64_t size;
    enum css_result result;
    int64_t delivery;
    uint64_t target;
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
    db_run(&store->db, db_query(&store->db,
                                "DELETE FROM recipients WHERE key IN (SELECT key FROM recipients "
                                "WHERE expires <= ? LIMIT ?)",
                                "ii", unix_now(), (int64_t)EXPIRIES_AT_ONCE));
}

static bool has_room(const struct store_request *request, struct db *db)
{
    const struct config *config = request->css->runtime->config;

    if ((uint64_t)(request->css->store.tally + request->size) > config->css.quota)
        return false;
    return !config->css.source_quota ||
           (uint64_t)(request->size +
                      db_run(db, db_query(db, "SELECT sum(size) FROM deliveries WHERE remote = ?",
                                          "a", &request->parties.source.remote))) <=
               config->css.source_quota;
}

static void insert(struct store_request *request, struct db *db)
{
    const struct wrapped *wrapped = request->wrapped;
    const struct sip_flow *source = &request->parties.source;
    /* The operator's traces come from none. */
    const char *interface =
        flow_is_operator(source)
            ? NULL
            : INTERFACE(request->css->runtime->config, source->interface)->name.text;
    struct sip_msg msg;

    sip_parse(text_of(wrapped->request), &msg);
    g_autofree char *call_id = text_dup(msg.call_id);
    g_autofree char *method = text_dup(msg.method_name);
    g_autofree char *target = text_dup(msg.uri.text);
    request->target = css_target(&request->parties.device, msg.uri.text);
    request->delivery = db_run(
        db, db_query(
                db, "INSERT INTO deliveries VALUES (NULL,?,?,?,?,?,?,0,?,?,?,?,?,?,?) RETURNING id",
                "ssssii" DB_FLOW_TYPES "sib", request->key, call_id, method, target, request->size,
                wrapped->expires, DB_FLOW(*source), interface, (int64_t)request->parties.binding,
                wrapped->originate ? text_of(wrapped->request) : STR_NONE));
    for (guint i = 0; i < wrapped->contents->len; i++) {
        const struct content *content = wrapped->contents->pdata[i];
        db_run(db, db_query(db, "INSERT OR REPLACE INTO contents VALUES (?, ?, ?, ?, ?)", "sissb",
                            content->id, request->delivery, content->type, content->sha1,
                            text_of(content->bytes)));
    }
    request->css->store.tally += request->size;
}

static bool has_recipient(const struct store_request *request)
{
    return request->wrapped->originate &&
           (request->parties.device.user || request->parties.asserted);
}

/* A retransmission gets the answer that its first copy had, even while Redis is away. */
static void store_work(struct store_job *job, struct db *db)
{
    struct store_request *request = (struct store_request *)job;
    int64_t expires = request->wrapped->expires;

    request->delivery =
        db_run(db, db_query(db, "SELECT id FROM deliveries WHERE key = ?", "s", request->key));
    if (request->delivery) {
        request->result = CSS_KNOWN;
        /* What is sent on now has a later expiration. */
        if (!request->wrapped->originate)
            db_run(db, db_query(db, "UPDATE deliveries SET expires = max(expires, ?) WHERE id = ?",
                                "ii", expires, request->delivery));
        return;
    }
    if (!store_can_share(&request->css->store) || !has_room(request, db))
        return;
    insert(request, db);
    if (has_recipient(request))
        db_run(db, db_query(db, "INSERT OR REPLACE INTO recipients VALUES (?,?,?,?,?,?)", "siiiii",
                            request->key, expires, DB_DEVICE(request->parties.device),
                            (int64_t)request->parties.asserted));
    request->result = CSS_STORED;
}

/*
 * Only once it is on disk here, and whether or not Redis answers: a write that has timed out may
 * still be carried out, and then a request that was refused would be delivered.
 */
static void share_work(struct store_job *job, struct db *db)
{
    const struct store_request *request = (struct store_request *)job;
    struct store *store = &request->css->store;

    (void)db;
    if (has_recipient(request))
        store_share_in_time(store, &css_kinds[SHARED_RECIPIENT], request->key);
    store_share_in_time(store, &css_kinds[SHARED_DELIVERY], request->key);
}

static void finish(struct store_job *job, bool committed)
{
    g_autofree struct store_request *request = (struct store_request *)job;
    struct css *css = request->css;
    enum css_result result = request->result;

    (void)committed;
    css->queued_requests--;
    css->queued_bytes -= (size_t)request->size;
    if (result != CSS_KNOWN)
        css->runtime->verdicts[result == CSS_STORED ? VERDICT_INDIRECTED : VERDICT_CSS_FULL]++;
    wrapped_free(request->wrapped);
    g_free(request->key);
    request->stored(request->argument, css, result, request->delivery);
}

static void store_done(struct store_job *job, bool committed)
{
    struct store_request *request = (struct store_request *)job;
    struct css *css = request->css;
    bool originate = request->wrapped->originate;

    /* For a delivery that is known it only read, so no other job's failure undoes it. */
    if (!committed && !(request->result == CSS_KNOWN && originate))
        request->result = CSS_REFUSED;
    if (request->result == CSS_STORED && originate)
        queue_add_sent(css->queue, request->delivery, request->target);
    if (request->result == CSS_REFUSED || !css->store.replica) {
        finish(job, committed);
        return;
    }
    *job = (struct store_job){share_work, finish};
    store_submit(&css->store, job);
}

void css_store(struct css *css, struct wrapped *wrapped, const struct css_parties *parties,
               css_stored_fn *stored, void *argument)
{
    struct store_request *request = g_new(struct store_request, 1);
    GString *key = g_string_new(NULL);

    *request = (struct store_request){.job = {store_work, store_done},
                                      .css = css,
                                      .wrapped = wrapped,
                                      .parties = *parties,
                                      .result = CSS_REFUSED,
                                      .stored = stored,
                                      .argument = argument};
    for (guint i = 0; i < wrapped->contents->len; i++) {
        const struct content *content = wrapped->contents->pdata[i];
        request->size += (int64_t)content->bytes->len;
        g_string_append(key, content->id);
    }
    request->key = g_string_free(key, FALSE);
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
    struct api_device device;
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
        store_share_in_time(&chore->css->store, &css_kinds[SHARED_DELIVERY], db_text(rows, 0));
}

void css_note_outcome(struct css *css, int64_t delivery, unsigned status)
{
    queue_remove(css->queue, delivery);
    submit_chore((struct chore){{.work = outcome_work}, css, delivery, status});
}

static void device_work(struct store_job *job, struct db *db)
{
    const struct chore *chore = (struct chore *)job;
    sqlite3_stmt *rows = db_query(
        db,
        "INSERT INTO recipients SELECT key, expires, ?1, ?2, ?3, 0 FROM deliveries WHERE id = ?4"
        " ON CONFLICT DO UPDATE SET (user, name, device) = (?1, ?2, ?3) RETURNING key",
        "iiii", DB_DEVICE(chore->device), chore->delivery);

    while (db_next(db, rows))
        store_share_in_time(&chore->css->store, &css_kinds[SHARED_RECIPIENT], db_text(rows, 0));
}

void css_note_device(struct css *css, int64_t delivery, const struct api_device *device)
{
    queue_retarget(css->queue, delivery, device_name(device));
    submit_chore((struct chore){{.work = device_work}, css, delivery, .device = *device});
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
    css->queue = css_queue_new(css);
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
    queue_free(css->queue);
    g_clear_pointer(&css->http, http_free);
    shared_store_close(&css->store);
    g_free(css);
}

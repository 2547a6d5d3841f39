/* A 202 promises delivery, so what a crash interrupted, or nobody took, is sent again. */
#include "control/sip/css/css.h"

#define FIRST_PAUSE_MS 1000U
#define LONGEST_PAUSE_MS 300000U
#define SELECT_PENDING                                                                       \
    "SELECT id, remote, port, transport, local, interface, binding, request FROM deliveries" \
    " WHERE request IS NOT NULL AND expires > ?"

struct retry {
    int64_t delivery;
    struct css *css;
    unsigned pause;
    struct timer timer;
};

struct pending {
    int64_t delivery;
    struct ip_addr local; /* where it came in */
    struct message *request;
};

struct resume_job {
    struct store_job job;
    struct css *css;
    int64_t delivery; /* 0 for all */
    bool is_first;
    GArray *pending;
    bool read;
};

static struct message *read_request(const struct css *css, sqlite3_stmt *row)
{
    const GArray *interfaces = css->runtime->config->interfaces;
    struct api_report report = {.source = db_flow(row, 1),
                                .binding = (uint32_t)sqlite3_column_int64(row, 6),
                                .flags = API_AUTHENTICATED};

    /* Its sender's trust goes with its interface, so with that gone it cannot be sent. */
    for (; report.source.interface < interfaces->len; report.source.interface++)
        if (str_eq(db_bytes(row, 5),
                   str_of(INTERFACE(css->runtime->config, report.source.interface)->name.text)))
            return message_new(css->runtime, css->link, &report, db_bytes(row, 7));
    return NULL;
}

static void work(struct store_job *generic, struct db *db)
{
    struct resume_job *job = (struct resume_job *)generic;
    sqlite3_stmt *rows =
        job->delivery ? db_query(db, SELECT_PENDING " AND id = ?", "ii", unix_now(), job->delivery)
                      : db_query(db, SELECT_PENDING " ORDER BY id", "i", unix_now());

    while (db_next(db, rows)) {
        struct pending pending = {sqlite3_column_int64(rows, 0), db_address(rows, 4),
                                  read_request(job->css, rows)};
        g_array_append_val(job->pending, pending);
    }
    job->read = !db->error;
    if (job->is_first)
        db_run(db,
               db_query(db, "UPDATE deliveries SET status = ? WHERE status = 0 AND request IS NULL",
                        "i", (int64_t)DELIVERY_UNKNOWN));
}

/* Of the nodes that share it, the one that has the address to which it was sent delivers it. */
static bool is_ours(const struct css *css, const struct pending *pending)
{
    if (config_floats(css->runtime->config, &pending->local))
        return pair_is_active(css->pair);
    return !css->store.replica || mirror_holds(css->mirror, &pending->local);
}

static void done(struct store_job *generic, bool committed)
{
    g_autofree struct resume_job *job = (struct resume_job *)generic;

    /* What was read stands, whether or not the disk took the update. */
    (void)committed;
    for (guint i = 0; i < job->pending->len; i++) {
        const struct pending *pending = ITEM(job->pending, struct pending, i);
        if (!job->delivery && g_hash_table_contains(job->css->retries, &pending->delivery)) {
            g_free(pending->request);
        } else if (!is_ours(job->css, pending)) {
            g_hash_table_remove(job->css->retries, &pending->delivery);
            g_free(pending->request);
        } else if (pending->request) {
            css_note_sending(job->css, pending->delivery);
            job->css->deliver(job->css->sender, pending->request, pending->delivery);
        } else {
            css_note_outcome(job->css, pending->delivery, 503);
        }
    }
    if (job->delivery && !job->pending->len && job->read)
        g_hash_table_remove(job->css->retries, &job->delivery);
    else if (job->delivery && !job->pending->len)
        css_retry(job->css, job->delivery);
    g_array_unref(job->pending);
}

static void send_again(struct css *css, int64_t delivery, bool is_first)
{
    struct resume_job job = {
        {work, done}, css, delivery, is_first, g_array_new(FALSE, FALSE, sizeof(struct pending))};
    store_submit(&css->store, g_memdup2(&job, sizeof(job)));
}

void css_resume(struct css *css)
{
    send_again(css, 0, !css->resumed);
    css->resumed = true;
}

static void on_pause_over(void *argument)
{
    const struct retry *retry = argument;

    /* Targets that are dead must leave room for new requests. */
    if (retry->css->is_busy(retry->css->sender))
        css_retry(retry->css, retry->delivery);
    else
        send_again(retry->css, retry->delivery, false);
}

void css_note_sending(struct css *css, int64_t delivery)
{
    if (g_hash_table_contains(css->retries, &delivery))
        return;
    struct retry *retry = g_new(struct retry, 1);
    *retry = (struct retry){delivery, css, FIRST_PAUSE_MS};
    g_hash_table_insert(css->retries, &retry->delivery, retry);
}

void css_retry(struct css *css, int64_t delivery)
{
    css_note_sending(css, delivery);
    struct retry *retry = g_hash_table_lookup(css->retries, &delivery);

    /* By chance a little less, so that those which failed together do not come back together. */
    timer_start(&retry->timer, css->runtime->base,
                (uint64_t)(retry->pause * g_random_double_range(0.75, 1)), on_pause_over, retry);
    retry->pause = MIN(2 * retry->pause, LONGEST_PAUSE_MS);
}

static void retry_free(void *retry)
{
    timer_stop(&((struct retry *)retry)->timer);
    g_free(retry);
}

GHashTable *css_retries_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, retry_free);
}

/* A 202 promises delivery, so what a crash interrupted, or nobody took, is sent again. */
#include "control/base/hash.h"
#include "control/sip/css/css.h"

#define PENDING                                                                        \
    " FROM deliveries LEFT JOIN recipients USING (key) WHERE request IS NOT NULL AND " \
    "deliveries.expires > ?"

struct pending {
    int64_t delivery;
    struct ip_addr local; /* where it came in */
    uint64_t target;
    struct message *request;
};

struct resume_job {
    struct store_job job;
    struct css *css;
    GArray *wanted; /* the deliveries to send; NULL to list all that there are */
    bool is_first;
    GArray *pending;
    bool read;
};

uint64_t css_target(const struct api_device *device, struct str uri)
{
    return device->user ? device_name(device) : keyed_hash(0, uri) | 1ULL << 63;
}

/* From three columns. */
static struct api_device read_device(sqlite3_stmt *row, int column)
{
    return (struct api_device){(uint64_t)sqlite3_column_int64(row, column),
                               (uint32_t)sqlite3_column_int64(row, column + 1),
                               (uint16_t)sqlite3_column_int(row, column + 2)};
}

/* Of the nodes that share it, the one that has the address to which it was sent delivers it. */
static bool is_ours(const struct css *css, const struct pending *pending)
{
    if (config_floats(css->runtime->config, &pending->local))
        return pair_is_active(css->pair);
    return !css->store.replica || mirror_holds(css->mirror, &pending->local);
}

static void list_work(struct store_job *generic, struct db *db)
{
    struct resume_job *job = (struct resume_job *)generic;
    sqlite3_stmt *rows =
        db_query(db, "SELECT id, local, target, user, name, device" PENDING, "i", unix_now());

    while (db_next(db, rows)) {
        struct api_device device = read_device(rows, 3);
        struct pending pending = {sqlite3_column_int64(rows, 0), db_address(rows, 1),
                                  css_target(&device, db_bytes(rows, 2))};
        g_array_append_val(job->pending, pending);
    }
    if (job->is_first)
        db_run(db,
               db_query(db, "UPDATE deliveries SET status = ? WHERE status = 0 AND request IS NULL",
                        "i", (int64_t)DELIVERY_UNKNOWN));
}

static void list_done(struct store_job *generic, bool committed)
{
    g_autofree struct resume_job *job = (struct resume_job *)generic;

    /* What was read stands, whether or not the disk took the update. */
    (void)committed;
    for (guint i = 0; i < job->pending->len; i++) {
        const struct pending *pending = ITEM(job->pending, struct pending, i);
        if (is_ours(job->css, pending))
            queue_add(job->css->queue, pending->delivery, pending->target);
    }
    g_array_unref(job->pending);
}

static void submit(struct resume_job job)
{
    job.pending = g_array_new(FALSE, FALSE, sizeof(struct pending));
    store_submit(&job.css->store, g_memdup2(&job, sizeof(job)));
}

void css_resume(struct css *css)
{
    submit((struct resume_job){{list_work, list_done}, css, .is_first = !css->resumed});
    css->resumed = true;
}

static struct message *read_request(const struct css *css, sqlite3_stmt *row)
{
    const GArray *interfaces = css->runtime->config->interfaces;
    struct api_report report = {.source = db_flow(row, 0),
                                .binding = (uint32_t)sqlite3_column_int64(row, 5),
                                .device = read_device(row, 7),
                                .flags = API_AUTHENTICATED |
                                         (sqlite3_column_int(row, 10) ? API_ASSERTED : 0)};

    /* Its sender's trust goes with its interface, so with that gone it cannot be sent. */
    for (; report.source.interface < interfaces->len; report.source.interface++)
        if (str_eq(db_bytes(row, 4),
                   str_of(INTERFACE(css->runtime->config, report.source.interface)->name.text)))
            return message_new(css->runtime, css->link, &report, db_bytes(row, 6));
    return NULL;
}

/* Each that is wanted gets a place in `pending`, with no `delivery` if it is pending no more. */
static void load_work(struct store_job *generic, struct db *db)
{
    struct resume_job *job = (struct resume_job *)generic;

    for (guint i = 0; i < job->wanted->len; i++) {
        int64_t delivery = *ITEM(job->wanted, int64_t, i);
        struct pending pending = {0};
        sqlite3_stmt *rows =
            db_query(db,
                     "SELECT remote, port, transport, local, interface, binding,"
                     " request, user, name, device, asserted" PENDING " AND id = ?",
                     "ii", unix_now(), delivery);
        while (db_next(db, rows))
            pending = (struct pending){delivery, db_address(rows, 3),
                                       .request = read_request(job->css, rows)};
        g_array_append_val(job->pending, pending);
    }
    job->read = !db->error;
}

static void load_done(struct store_job *generic, bool committed)
{
    g_autofree struct resume_job *job = (struct resume_job *)generic;
    struct css *css = job->css;

    (void)committed;
    for (guint i = 0; i < job->wanted->len; i++) {
        int64_t delivery = *ITEM(job->wanted, int64_t, i);
        struct pending pending =
            i < job->pending->len ? *ITEM(job->pending, struct pending, i) : (struct pending){0};
        if (!pending.delivery && !job->read)
            queue_retry(css->queue, delivery);
        else if (!pending.delivery || !is_ours(css, &pending))
            queue_remove(css->queue, delivery);
        else if (pending.request)
            css->deliver(css->sender, g_steal_pointer(&pending.request), delivery);
        else
            css_note_outcome(css, delivery, 503);
        g_free(pending.request);
    }
    g_array_unref(job->wanted);
    g_array_unref(job->pending);
}

static void load(void *css, GArray *deliveries)
{
    submit((struct resume_job){{load_work, load_done}, css, deliveries});
}

static unsigned room(void *owner)
{
    const struct css *css = owner;

    return css->room(css->sender);
}

struct queue *css_queue_new(struct css *css)
{
    return queue_new(&(struct queue_uses){css->runtime, room, load, css});
}

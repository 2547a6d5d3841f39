/* A 202 promises delivery, so what a crash interrupted is sent again. */
#include "control/css/css.h"
#include "control/transaction/transactions.h"

struct pending {
    int64_t delivery;
    struct message *request;
};

struct resume_job {
    struct store_job job;
    struct css *css;
    GArray *pending;
};

static struct message *read_request(struct node *node, sqlite3_stmt *row)
{
    const GArray *interfaces = node->config->interfaces;
    struct api_report report = {.source = db_flow(row, 1),
                                .binding = (uint32_t)sqlite3_column_int64(row, 6),
                                .flags = API_AUTHENTICATED};

    /* Its sender's trust goes with its interface, so with that gone it cannot be sent. */
    for (; report.source.interface < interfaces->len; report.source.interface++)
        if (str_eq(db_bytes(row, 5),
                   str_of(INTERFACE(node->config, report.source.interface)->name.text)))
            return message_new(node, &report, db_bytes(row, 7));
    return NULL;
}

static void work(struct store_job *generic, struct db *db)
{
    struct resume_job *job = (struct resume_job *)generic;
    sqlite3_stmt *rows = db_query(
        db,
        "SELECT id, remote, port, transport, local, interface, binding, request FROM deliveries"
        " WHERE request IS NOT NULL AND expires > ? ORDER BY id",
        "i", unix_now());

    while (db_next(db, rows)) {
        struct pending pending = {sqlite3_column_int64(rows, 0),
                                  read_request(job->css->node, rows)};
        g_array_append_val(job->pending, pending);
    }
    db_run(db, db_query(db, "UPDATE deliveries SET status = ? WHERE status = 0 AND request IS NULL",
                        "i", (int64_t)DELIVERY_UNKNOWN));
}

static void done(struct store_job *generic, bool committed)
{
    g_autofree struct resume_job *job = (struct resume_job *)generic;

    /* What was read stands, whether or not the disk took the update. */
    (void)committed;
    for (guint i = 0; i < job->pending->len; i++) {
        const struct pending *pending = ITEM(job->pending, struct pending, i);
        if (pending->request)
            transactions_deliver(job->css->node->transactions, pending->request, pending->delivery);
        else
            css_note_outcome(job->css, pending->delivery, 503);
    }
    g_array_unref(job->pending);
}

void css_resume(struct css *css)
{
    if (css->resumed)
        return;
    css->resumed = true;
    struct resume_job job = {{work, done}, css, g_array_new(FALSE, FALSE, sizeof(struct pending))};
    store_submit(&css->store, g_memdup2(&job, sizeof(job)));
}

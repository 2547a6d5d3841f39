/* The commands that list what the stores hold, a page at a time. */
#include "control/operator/client.h"
#include "control/sip/css/css.h"
#include "control/sip/registrar/bindings.h"
#include "control/sip/registrar/refreshes.h"

#define PAGE 1000

/* `sql` takes two key values to go on after, and a limit. Its first two columns are that key. */
struct listing {
    const char *sql;
    json_t *(*row)(sqlite3_stmt *row, const struct client *client); /* NULL to leave it out */
    command_fn *command;
};

struct page_job {
    struct store_job job;
    struct client *client;
    const struct listing *listing;
    json_t *rows;
    unsigned seen;
    bool read;
};

static void work(struct store_job *generic, struct db *db)
{
    struct page_job *job = (struct page_job *)generic;
    struct client *client = job->client;
    json_t *after = client->cursor ? json_incref(client->cursor) : json_pack("[ss]", "", "");

    sqlite3_stmt *rows =
        db_query(db, job->listing->sql, "ssi", json_string_value(json_array_get(after, 0)),
                 json_string_value(json_array_get(after, 1)), (int64_t)PAGE);
    for (; db_next(db, rows); job->seen++) {
        json_t *row = job->listing->row(rows, client);
        if (row)
            json_array_append_new(job->rows, row);
        json_decref(client->cursor);
        client->cursor =
            json_pack("[ss]", sqlite3_column_text(rows, 0), sqlite3_column_text(rows, 1));
    }
    json_decref(after);
    job->read = !db->error;
}

static void done(struct store_job *generic, bool committed)
{
    g_autofree struct page_job *job = (struct page_job *)generic;

    (void)committed;
    for (size_t i = 0; i < json_array_size(job->rows); i++)
        client_row(job->client, json_incref(json_array_get(job->rows, i)));
    json_decref(job->rows);
    if (!job->read)
        client_fail(job->client, "the store cannot be read; see sipweir's log");
    else if (job->seen < PAGE)
        client_end(job->client, NULL);
    else
        client_continue(job->client, job->listing->command);
}

static void list(struct client *client, struct store *store, const struct listing *listing)
{
    struct page_job job = {
        .job = {work, done}, .client = client, .listing = listing, .rows = json_array()};
    store_submit(store, g_memdup2(&job, sizeof(job)));
}

static json_t *text_column(sqlite3_stmt *row, int column)
{
    return json_printable(db_bytes(row, column));
}

static json_t *binding_row(sqlite3_stmt *row, const struct client *client)
{
    const struct refresh *refresh = refreshes_find(client->part, db_bytes(row, 0), db_bytes(row, 1),
                                                   sqlite3_column_int64(row, 10));
    json_int_t left = seconds_until(refresh ? refresh->expires : sqlite3_column_int64(row, 4));
    json_int_t max_size = sqlite3_column_int64(row, 3);
    struct sip_flow flow = db_flow(row, 6);

    if (!left || key_is_foreign(db_bytes(row, 1)))
        return NULL;
    return json_pack("{sososo?sIsbso?so}", "aor", text_column(row, 0), "contact",
                     text_column(row, 2), "max_size", max_size ? json_integer(max_size) : NULL,
                     "expires", left, "fetches", sqlite3_column_int(row, 5), "source",
                     ip_is_set(&flow.remote) ? json_endpoint(&flow.remote, flow.port) : NULL,
                     "transport", text_column(row, 8));
}

void command_bindings(struct client *client)
{
    static const struct listing listing = {
        "SELECT aor, key, uri, max_size, expires, fetches AND NOT refused, remote, port, "
        "transport, local, updated"
        " FROM bindings WHERE (aor, key) > (?, ?) ORDER BY aor, key LIMIT ?",
        binding_row, command_bindings};
    list(client, client->part, &listing);
}

static json_t *user_row(sqlite3_stmt *row, const struct client *client)
{
    g_autofree char *user =
        g_strdup_printf("%.*s@%.*s", STR_FMT(db_bytes(row, 1)), STR_FMT(db_bytes(row, 0)));

    (void)client;
    return json_pack("{so}", "user", json_printable(str_of(user)));
}

void command_user_list(struct client *client)
{
    static const struct listing listing = {"SELECT domain, user FROM users WHERE (domain, user) > "
                                           "(?, ?) ORDER BY domain, user LIMIT ?",
                                           user_row, command_user_list};
    list(client, client->part, &listing);
}

static json_t *content_row(sqlite3_stmt *row, const struct client *client)
{
    json_int_t left = sqlite3_column_int64(row, 4) - unix_now();
    int status = sqlite3_column_int(row, 5);
    const char *state = status == DELIVERY_PENDING   ? "pending"
                        : status == DELIVERY_UNKNOWN ? "unknown"
                        : status < 300               ? "delivered"
                                                     : "failed";

    if (left <= 0)
        return NULL;
    return json_pack(
        "{sosIsosIssso?sosososo}", "url",
        json_sprintf("%s/%s", client->runtime->config->css.url.text, sqlite3_column_text(row, 1)),
        "size", (json_int_t)sqlite3_column_int64(row, 2), "type", text_column(row, 3), "expires",
        left, "state", state, "status", status > 0 ? json_integer(status) : NULL, "call_id",
        text_column(row, 6), "method", text_column(row, 7), "target", text_column(row, 8), "source",
        text_column(row, 9));
}

void command_content(struct client *client)
{
    static const struct listing listing = {
        "SELECT contents.rowid, contents.id, length(bytes), type, expires, status, call_id, "
        "method, target, remote"
        " FROM contents JOIN deliveries ON delivery = deliveries.id"
        " WHERE contents.rowid > CAST(?1 AS INTEGER) ORDER BY contents.rowid LIMIT ?3",
        content_row, command_content};

    if (client->part)
        list(client, client->part, &listing);
    else
        client_end(client, NULL);
}

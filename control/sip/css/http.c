#include "control/sip/css/http.h"

#include <errno.h>
#include <event2/buffer.h>

#include "control/sip/transport/http_server.h"
#include "control/sip/transport/tls.h"
#include "dataplane/api/log.h"

#define LONGEST_TYPE 256
#define HTTP_PARTIAL 206
#define HTTP_BAD_RANGE 416

struct http {
    struct store *store;
    struct http_server *server;
    SSL_CTX *tls;
};

static void add_header(struct evhttp_request *request, const char *name, const char *format, ...)
    G_GNUC_PRINTF(3, 4);

static void add_header(struct evhttp_request *request, const char *name, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *value = g_strdup_vprintf(format, args);
    va_end(args);
    evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

static const char *header_of(struct evhttp_request *request, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(request), name);
}

/* The sender's type, unfolded, if it is plain text of a sane length. */
static char *safe_type(struct str type)
{
    char *text = g_strdelimit(text_dup(type), "\r\n\t", ' ');
    bool plain = type.len <= LONGEST_TYPE && strchr(text, '/');

    for (size_t i = 0; i < type.len; i++)
        plain &= g_ascii_isprint(text[i]);
    if (plain)
        return text;
    g_free(text);
    return g_strdup("application/octet-stream");
}

/* RFC 9110 §14.2. Several ranges, or one that cannot be read, get the whole. */
static int apply_range(struct evhttp_request *request, const char *etag, struct str *bytes)
{
    struct str last = str_of(header_of(request, "Range"));
    const char *condition = header_of(request, "If-Range");
    uint32_t size = (uint32_t)bytes->len;

    if (!str_starts(last, STR("bytes=")) || (condition && strcmp(condition, etag) != 0))
        return HTTP_OK;
    last = str_skip(last, STR("bytes=").len);
    if (strspn(last.p, "0123456789-") != last.len || !strchr(last.p, '-') ||
        strchr(last.p, '-') != strrchr(last.p, '-'))
        return HTTP_OK;
    struct str first = str_cut(&last, '-');
    uint32_t end = str_leading_u32(last, UINT32_MAX);
    uint32_t start = first.len ? str_leading_u32(first, 0) : size - MIN(end, size);
    if ((!first.len && !last.len) || (first.len && end < start))
        return HTTP_OK;
    if (start >= size) {
        add_header(request, "Content-Range", "bytes */%u", size);
        bytes->len = 0;
        return HTTP_BAD_RANGE;
    }
    end = first.len ? MIN(end, size - 1) : size - 1;
    add_header(request, "Content-Range", "bytes %u-%u/%u", start, end, size);
    *bytes = (struct str){bytes->p + start, end - start + 1};
    return HTTP_PARTIAL;
}

/* Fills in the response from the row, and returns its status. */
static int answer(struct evhttp_request *request, sqlite3_stmt *row)
{
    g_autofree char *type = safe_type(db_bytes(row, 0));
    g_autofree char *etag = g_strdup_printf("\"%.*s\"", STR_FMT(db_bytes(row, 1)));
    const char *cached = header_of(request, "If-None-Match");
    struct str bytes = db_bytes(row, 2);

    add_header(request, "ETag", "%s", etag);
    add_header(request, "Cache-Control", "private, no-transform, max-age=%" G_GINT64_FORMAT,
               (int64_t)sqlite3_column_int64(row, 3) - unix_now());
    if (cached && (strstr(cached, etag) || strcmp(cached, "*") == 0))
        return HTTP_NOTMODIFIED;
    add_header(request, "Content-Type", "%s", type);
    add_header(request, "Accept-Ranges", "bytes");
    /* A stranger wrote it: a browser must save it, and run nothing in it. */
    add_header(request, "Content-Disposition", "attachment");
    add_header(request, "Content-Security-Policy", "sandbox; default-src 'none'");
    add_header(request, "X-Content-Type-Options", "nosniff");
    int status = apply_range(request, etag, &bytes);
    add_header(request, "Content-Length", "%zu", bytes.len);
    if (evhttp_request_get_command(request) == EVHTTP_REQ_GET)
        evbuffer_add(evhttp_request_get_output_buffer(request), bytes.p, bytes.len);
    return status;
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct db *db = &((struct http *)argument)->store->db;
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    const char *slash = path ? strrchr(path, '/') : NULL;
    bool was_damaged = db->damaged;
    int status = HTTP_NOTFOUND;

    if (!(evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD))) {
        add_header(request, "Allow", "GET, HEAD");
        status = HTTP_BADMETHOD;
    } else if (slash) {
        sqlite3_stmt *rows = db_query(db,
                                      "SELECT type, sha1, bytes, expires FROM contents JOIN "
                                      "deliveries ON delivery = deliveries.id"
                                      " WHERE contents.id = ? AND expires > ?",
                                      "si", slash + 1, unix_now());
        while (db_next(db, rows))
            status = answer(request, rows);
    }
    if (db->damaged && !was_damaged)
        log_line("%s: %s", sqlite3_db_filename(db->handle, "main"), db->error);
    if (db->error) {
        struct evbuffer *body = evhttp_request_get_output_buffer(request);
        evbuffer_drain(body, evbuffer_get_length(body));
        evhttp_clear_headers(evhttp_request_get_output_headers(request));
        status = HTTP_INTERNAL;
    }
    g_clear_pointer(&db->error, g_free);
    evhttp_send_reply(request, status, NULL, NULL);
}

struct http *http_new(struct store *store, char **error)
{
    const struct config *config = store->runtime->config;
    struct http *http = g_new0(struct http, 1);

    http->store = store;
    if (config->css.certificate.text)
        http->tls = tls_context_new(&config->css.certificate, &config->css.key, config, error);
    if (!*error &&
        !(http->server = http_server_new(store->runtime, store->base, config->css.listen.text,
                                         http->tls, on_request, http)))
        *error =
            g_strdup_printf("%s:%d: cannot listen on %s: %s", config->file, config->css.listen.line,
                            config->css.listen.text, g_strerror(errno));
    if (*error)
        g_clear_pointer(&http, http_free);
    return http;
}

void http_free(struct http *http)
{
    g_clear_pointer(&http->server, http_server_free);
    SSL_CTX_free(http->tls);
    g_free(http);
}

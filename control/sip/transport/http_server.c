#include "control/sip/transport/http_server.h"

#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/listener.h>
#include <netinet/tcp.h>
#include <stdatomic.h>

#include "control/base/holders.h"

#define LARGEST_REQUEST 8192
#define MOST_UNREAD 65536
/* A response gets one more `timers.transaction` for each of these: 16 kbit/s by default. */
#define BYTES_PER_PERIOD 65536

struct http_server {
    struct runtime *runtime;
    struct event_base *base;
    struct evhttp *http;
    SSL_CTX *tls;
    http_request_fn *handle;
    void *argument;
    GHashTable *clients; /* by their sockets */
    struct holders places;
    size_t unsent;
    /* Only the main thread may touch the verdicts. */
    _Atomic unsigned refusals;
    struct event *has_refusals;
};

struct http_client {
    struct http_server *server;
    struct bufferevent *socket;
    struct timer deadline;
    struct share place; /* once it is admitted */
    size_t unsent;
};

static void count_refusals(evutil_socket_t fd, short what, void *argument)
{
    struct http_server *server = argument;

    (void)fd;
    (void)what;
    server->runtime->verdicts[VERDICT_CONNECTIONS_FULL] += atomic_exchange(&server->refusals, 0);
}

static void note_refusal(struct http_server *server)
{
    server->refusals++;
    event_active(server->has_refusals, 0, 0);
}

static void set_unsent(struct http_client *client, size_t bytes)
{
    client->server->unsent += bytes - client->unsent;
    client->unsent = bytes;
}

static void client_free(void *argument)
{
    struct http_client *client = argument;
    struct http_server *server = client->server;

    holders_leave(&server->places, &client->place);
    set_unsent(client, 0);
    timer_stop(&client->deadline);
    bufferevent_decref(client->socket);
    g_free(client);
}

static void on_closed(struct evhttp_connection *connection, void *argument)
{
    const struct http_client *client = argument;

    (void)connection;
    g_hash_table_remove(client->server->clients, client->socket);
}

/* As a timeout of libevent's own, which spares a request that is yet to be answered. */
static void hang_up(void *argument)
{
    const struct http_client *client = argument;
    bufferevent_trigger_event(client->socket, BEV_EVENT_TIMEOUT | BEV_EVENT_READING, 0);
}

static void set_deadline(struct http_client *client)
{
    const struct http_server *server = client->server;
    uint64_t periods = 1 + client->unsent / BYTES_PER_PERIOD;

    timer_start(&client->deadline, server->base,
                periods * server->runtime->config->timers.transaction * 1000, hang_up, client);
}

static void on_answered(struct evhttp_request *request, void *client)
{
    (void)request;
    set_unsent(client, 0);
    set_deadline(client);
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct http_server *server = argument;
    struct bufferevent *socket =
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(request));
    struct http_client *client = g_hash_table_lookup(server->clients, socket);

    evhttp_request_set_on_complete_cb(request, on_answered, client);
    if (server->unsent > server->runtime->config->limits.stream_buffers) {
        note_refusal(server);
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
    } else {
        server->handle(request, server->argument);
    }
    /* Over TLS the answer may have been written, and the connection closed, already. */
    if ((client = g_hash_table_lookup(server->clients, socket))) {
        set_unsent(client, evbuffer_get_length(bufferevent_get_output(socket)));
        set_deadline(client);
    }
}

static bool take_place(struct http_client *client, struct ip_addr peer)
{
    struct http_server *server = client->server;
    const struct config *config = server->runtime->config;
    uint32_t cap = config->limits.connections_per_source;
    bool is_capped = cap && holders_amount(&server->places, &peer) >= cap;

    if (is_capped || server->places.total >= config->limits.connections) {
        struct share *hog = is_capped ? NULL : holders_to_displace(&server->places, &peer);
        note_refusal(server);
        if (!hog)
            return false;
        holders_leave(&server->places, hog);
        hang_up(OWNER_OF(hog, struct http_client, place));
    }
    holders_join(&server->places, &client->place, &peer, 1);
    return true;
}

/* libevent 2.1 shows a new connection only as the argument of its socket's callbacks. */
static void admit(void *argument)
{
    struct http_client *client = argument;
    int seconds = (int)MIN(client->server->runtime->config->timers.transaction, INT_MAX / 1000);
    void *connection = NULL;

    bufferevent_getcb(client->socket, NULL, NULL, NULL, &connection);
    if (!connection) {
        on_closed(NULL, client);
        return;
    }
    evhttp_connection_set_closecb(connection, on_closed, client);
    if (!take_place(client, endpoint_of(evhttp_connection_get_addr(connection)).addr)) {
        hang_up(client);
        return;
    }
    /* For a client that reads nothing, of what the kernel holds even after we have closed. */
    setsockopt(bufferevent_getfd(client->socket), IPPROTO_TCP, TCP_USER_TIMEOUT,
               &(int){seconds * 1000}, sizeof(int));
    bufferevent_setwatermark(client->socket, EV_READ, 0, MOST_UNREAD);
    /* Its own idle timer must not cut a deadline short. */
    evhttp_connection_set_timeout(connection, INT_MAX / 1000);
    set_deadline(client);
}

static struct bufferevent *on_accept(struct event_base *base, void *argument)
{
    struct http_server *server = argument;
    struct http_client *client = g_new0(struct http_client, 1);

    client->server = server;
    client->socket = server->tls ? bufferevent_openssl_socket_new(base, -1, SSL_new(server->tls),
                                                                  BUFFEREVENT_SSL_ACCEPTING,
                                                                  BEV_OPT_CLOSE_ON_FREE)
                                 : bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    bufferevent_incref(client->socket);
    g_hash_table_insert(server->clients, client->socket, client);
    /* In this turn of the loop, and so before anything is read. */
    timer_start(&client->deadline, base, 0, admit, client);
    event_active(client->deadline.event, EV_TIMEOUT, 0);
    return client->socket;
}

struct http_server *http_server_new(struct runtime *runtime, struct event_base *base,
                                    const char *listen, SSL_CTX *tls, http_request_fn *handle,
                                    void *argument)
{
    struct endpoint endpoint;

    parse_endpoint(listen, 0, &endpoint);
    int fd = socket_listen(endpoint, NULL);
    if (fd < 0)
        return NULL;
    struct http_server *server = g_new(struct http_server, 1);
    *server = (struct http_server){.runtime = runtime,
                                   .base = base,
                                   .http = evhttp_new(base),
                                   .tls = tls,
                                   .handle = handle,
                                   .argument = argument,
                                   .clients = g_hash_table_new_full(NULL, NULL, NULL, client_free)};
    holders_init(&server->places);
    server->has_refusals = evtimer_new(runtime->base, count_refusals, server);
    struct evconnlistener *listener =
        evconnlistener_new(base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    evconnlistener_set_error_cb(listener, socket_pause_accepting);
    evhttp_bind_listener(server->http, listener);
    evhttp_set_max_headers_size(server->http, LARGEST_REQUEST);
    evhttp_set_max_body_size(server->http, LARGEST_REQUEST);
    evhttp_set_default_content_type(server->http, NULL);
    evhttp_set_bevcb(server->http, on_accept, server);
    evhttp_set_gencb(server->http, on_request, server);
    return server;
}

void http_server_free(struct http_server *server)
{
    evhttp_free(server->http);
    event_free(server->has_refusals);
    g_hash_table_unref(server->clients);
    holders_clear(&server->places);
    g_free(server);
}

#include "control/sip/transport/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <netinet/tcp.h>

#include "control/sip/transport/tls.h"
#include "dataplane/api/log.h"

#define MAX_UNSENT (4UL * SIP_MAX_MESSAGE)
#define CLOSING_SECONDS 2

char *connection_key(const struct sip_flow *flow, const char *host)
{
    char remote[IP_TEXT_SIZE];
    char local[IP_TEXT_SIZE];

    return g_strdup_printf("%u %u %s %s %u %s", flow->transport, flow->interface,
                           ip_format(&flow->local, local).p, ip_format(&flow->remote, remote).p,
                           flow->port, host ? host : "");
}

/*
 * An outgoing TLS connection is found both by its end and by the name that it has proved. A trusted
 * peer's is found without our address too, since its Contact does not tell that.
 */
static void set_keys(struct connection *connection, bool present)
{
    GHashTable *by_key = connection->streams->by_key;
    const struct config *config = connection->streams->runtime->config;
    bool anywhere = !present || INTERFACE(config, connection->flow.interface)->trusted;

    for (int way = 0; way <= (connection->host || anywhere); way++) {
        struct sip_flow flow = connection->flow;
        if (way && !connection->host)
            flow.local = (struct ip_addr){{0}};
        g_autofree char *key = connection_key(&flow, way ? connection->host : NULL);
        if (present)
            g_hash_table_replace(by_key, g_steal_pointer(&key), connection);
        else if (g_hash_table_lookup(by_key, key) == connection)
            g_hash_table_remove(by_key, key);
    }
}

static void count_buffered(struct evbuffer *buffer, const struct evbuffer_cb_info *change,
                           void *argument)
{
    struct streams *streams = argument;

    (void)buffer;
    streams->buffered += change->n_added - change->n_deleted;
}

static void stop_counting(struct streams *streams, struct evbuffer *buffer)
{
    evbuffer_remove_cb(buffer, count_buffered, streams);
    streams->buffered -= evbuffer_get_length(buffer);
}

void connection_free(void *argument)
{
    struct connection *connection = argument;
    struct streams *streams = connection->streams;

    for (guint i = 0; i < connection->cookies->len; i++)
        streams_note_failure(streams, *ITEM(connection->cookies, uint64_t, i));
    set_keys(connection, false);
    unsigned *count =
        connection->source ? g_hash_table_lookup(streams->sources, connection->source) : NULL;
    if (count && --*count == 0)
        g_hash_table_remove(streams->sources, connection->source);
    g_queue_unlink(&streams->connections, &connection->link);
    stop_counting(streams, bufferevent_get_input(connection->socket));
    stop_counting(streams, bufferevent_get_output(connection->socket));
    bufferevent_free(connection->socket);
    timer_stop(&connection->deadline);
    backlog_stop(&connection->backlog);
    g_array_unref(connection->cookies);
    g_free(connection->source);
    g_free(connection->host);
    g_free(connection);
}

void connection_set_deadline(struct connection *connection, uint32_t seconds)
{
    timer_start(&connection->deadline, connection->streams->runtime->base, seconds * 1000ULL,
                connection_free, connection);
}

static void on_readable(struct bufferevent *socket, void *argument)
{
    struct connection *connection = argument;
    struct evbuffer *input = bufferevent_get_input(socket);

    if (connection->state != CLOSING)
        connection_receive(connection);
    /* Closing with data unread would reset the connection, and lose our last words. */
    if (connection->state == CLOSING)
        evbuffer_drain(input, evbuffer_get_length(input));
}

static void on_written(struct bufferevent *socket, void *argument)
{
    const struct connection *connection = argument;
    SSL *tls = bufferevent_openssl_get_ssl(socket);

    if (connection->state != CLOSING)
        return;
    if (tls)
        SSL_shutdown(tls);
    shutdown(bufferevent_getfd(socket), SHUT_WR);
}

void connection_close(struct connection *connection, struct str last)
{
    connection->state = CLOSING;
    set_keys(connection, false);
    bufferevent_write(connection->socket, last.p, last.len);
    connection_set_deadline(connection, CLOSING_SECONDS);
}

static void log_certificate_problem(const struct connection *connection)
{
    const char *problem = tls_certificate_problem(bufferevent_openssl_get_ssl(connection->socket));
    struct streams *streams = connection->streams;
    char text[IP_TEXT_SIZE];

    if (!problem || g_get_monotonic_time() < streams->next_log)
        return;
    streams->next_log = g_get_monotonic_time() + G_USEC_PER_SEC;
    log_line("refused the certificate of %s%s%s: %s", connection->host ? connection->host : "",
             connection->host ? " at " : "", ip_format(&connection->flow.remote, text).p, problem);
}

static void on_event(struct bufferevent *socket, short what, void *argument)
{
    struct connection *connection = argument;

    (void)socket;
    if (what & BEV_EVENT_CONNECTED) {
        connection->state = OPEN;
        g_array_set_size(connection->cookies, 0);
        if (!connection->source)
            connection_set_deadline(connection,
                                    connection->streams->runtime->config->timers.connection_idle);
    } else {
        log_certificate_problem(connection);
        connection_free(connection);
    }
}

static struct bufferevent *open_socket(struct streams *streams, int fd, const struct sip_flow *flow,
                                       const char *host, bool wildcard)
{
    struct event_base *base = streams->runtime->base;

    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){120}, sizeof(int));
    if (flow->transport == SIP_TLS)
        return bufferevent_openssl_socket_new(
            base, fd, host ? tls_client_new(streams->tls, host, wildcard) : SSL_new(streams->tls),
            host ? BUFFEREVENT_SSL_CONNECTING : BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE);
    struct bufferevent *socket = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);
    /* With no address, it waits for the connection that is already under way. */
    if (host)
        bufferevent_socket_connect(socket, NULL, 0);
    return socket;
}

struct connection *connection_new(struct streams *streams, int fd, const struct sip_flow *flow,
                                  const char *host, bool wildcard)
{
    const struct config *config = streams->runtime->config;
    struct connection *connection = g_new(struct connection, 1);

    *connection =
        (struct connection){.streams = streams,
                            .link = {.data = connection},
                            .flow = *flow,
                            .host = flow->transport == SIP_TLS ? g_strdup(host) : NULL,
                            .socket = open_socket(streams, fd, flow, host, wildcard),
                            .state = host || flow->transport == SIP_TLS ? CONNECTING : OPEN,
                            .cookies = g_array_new(FALSE, FALSE, sizeof(uint64_t))};
    g_queue_push_tail_link(&streams->connections, &connection->link);
    set_keys(connection, true);
    evbuffer_add_cb(bufferevent_get_input(connection->socket), count_buffered, streams);
    evbuffer_add_cb(bufferevent_get_output(connection->socket), count_buffered, streams);
    bufferevent_setcb(connection->socket, on_readable, on_written, on_event, connection);
    bufferevent_enable(connection->socket, EV_READ | EV_WRITE);
    /* A peer that connects must have something to say. */
    connection_set_deadline(connection, host ? config->timers.connect : config->timers.transaction);
    return connection;
}

bool connection_write(struct connection *connection, struct str text, uint64_t cookie)
{
    const struct streams *streams = connection->streams;
    size_t unsent = evbuffer_get_length(bufferevent_get_output(connection->socket));

    if (unsent > MAX_UNSENT ||
        (unsent && streams->buffered > streams->runtime->config->limits.stream_buffers))
        return false;
    if (connection->state == CONNECTING)
        g_array_append_val(connection->cookies, cookie);
    backlog_watch(&connection->backlog, connection->socket,
                  streams->runtime->config->timers.transaction, connection_free, connection);
    return bufferevent_write(connection->socket, text.p, text.len) == 0;
}

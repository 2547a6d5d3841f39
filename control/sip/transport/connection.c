#include "control/sip/transport/connection.h"

#include "control/base/hash.h"
#include "control/sip/transport/pressure.h"
#include "control/sip/transport/receive.h"
#include "control/sip/transport/stream_room.h"
#include "control/sip/transport/tls.h"
#include "dataplane/api/log.h"

#define CLOSING_SECONDS 2

static guint hash_key(const void *argument)
{
    const struct connection_key *key = argument;
    uint64_t digest = keyed_hash(0, (struct str){(const char *)&key->flow, sizeof(key->flow)});

    return (guint)(key->host ? keyed_hash(digest, str_of(key->host)) : digest);
}

static gboolean is_same_key(const void *first, const void *second)
{
    const struct connection_key *a = first;
    const struct connection_key *b = second;

    return memcmp(&a->flow, &b->flow, sizeof(a->flow)) == 0 && g_strcmp0(a->host, b->host) == 0;
}

GHashTable *connection_table_new(void)
{
    return g_hash_table_new(hash_key, is_same_key);
}

struct connection *connection_find(const struct streams *streams, const struct sip_flow *flow,
                                   const char *host)
{
    struct connection_key wanted = {*flow, flow->transport == SIP_TLS ? host : NULL};

    wanted.flow.listen_port = 0;
    const struct connection_key *key = g_hash_table_lookup(streams->by_key, &wanted);
    return key ? key->connection : NULL;
}

/*
 * An outgoing TLS connection is found both by its end and by the name that it has proved. A trusted
 * peer's is found without our address too, since its Contact does not tell that.
 */
static void add_keys(struct connection *connection)
{
    struct connection_key *keys = connection->keys;

    keys[0] = (struct connection_key){connection->flow, NULL, connection};
    g_hash_table_add(connection->streams->by_key, &keys[0]);
    if (!connection->host &&
        !INTERFACE(connection_config(connection), connection->flow.interface)->trusted)
        return;
    keys[1] = (struct connection_key){connection->flow, connection->host, connection};
    if (!connection->host)
        keys[1].flow.local = (struct ip_addr){{0}};
    g_hash_table_add(connection->streams->by_key, &keys[1]);
}

static void remove_keys(struct connection *connection)
{
    GHashTable *by_key = connection->streams->by_key;

    for (struct connection_key *key = connection->keys; key < connection->keys + 2; key++) {
        if (key->connection && g_hash_table_lookup(by_key, key) == key)
            g_hash_table_remove(by_key, key);
        key->connection = NULL;
    }
}

/* Whoever waits for its output no longer does. */
static void stop_writing(struct connection *connection)
{
    remove_keys(connection);
    backlog_stop(&connection->backlog);
    pressure_note_sent(connection, connection->unsent, false);
}

static void close_socket(struct connection *connection)
{
    stop_writing(connection);
    timer_stop(&connection->deadline);
    stream_room_leave(connection);
    g_clear_pointer(&connection->socket, stream_socket_close);
}

static void tell_waiters(struct connection *connection)
{
    struct streams *streams = connection->streams;

    streams->runtime->verdicts[VERDICT_CONNECTION_FAILED] += connection->unwatched;
    connection->unwatched = 0;
    for (struct list *first; (first = list_first(&connection->waiters));) {
        list_append(&streams->lost[connection->loss], first);
        streams_attend_soon(streams);
    }
}

void connection_free(struct connection *connection)
{
    close_socket(connection);
    tell_waiters(connection);
    list_remove(&connection->link);
    list_remove(&connection->turn);
    text_free(connection->last_words);
    g_free(connection->input);
    g_free(connection->host);
    g_free(connection);
}

void connection_end(struct connection *connection, GString *last_words)
{
    if (connection->state >= CONNECTION_ENDING) {
        text_free(last_words);
        return;
    }
    if (connection->state != CONNECTION_OPEN)
        close_socket(connection);
    connection->state = CONNECTION_ENDING;
    connection->last_words = last_words;
    timer_stop(&connection->deadline);
    list_append(&connection->streams->ending, &connection->turn);
    streams_attend_soon(connection->streams);
}

void connection_abort(void *argument)
{
    struct connection *connection = argument;

    close_socket(connection);
    connection->state = MIN(connection->state, CONNECTION_BROKEN);
    connection_end(connection, g_steal_pointer(&connection->last_words));
}

void connection_evict(struct connection *connection)
{
    connection->loss = STREAM_NO_ROOM;
    connection_abort(connection);
}

void connection_conclude(struct connection *connection)
{
    receive_the_rest(connection);
    if (!receipts_are_settled(link_receipts(connection->streams->link), connection->last_receipt))
        return;
    if (connection->socket && connection->last_words && connection->last_words->len)
        connection_write(connection, text_of(connection->last_words));
    if (!connection->socket || (connection->has_ended && !connection->unsent)) {
        connection_free(connection);
        return;
    }
    connection->state = CONNECTION_CLOSING;
    list_remove(&connection->turn);
    remove_keys(connection);
    tell_waiters(connection);
    stream_socket_finish(connection->socket);
    /* Closing with data unread would reset the connection, and lose our last words. */
    if (!connection->has_ended)
        stream_socket_read_on(connection->socket);
    connection_set_deadline(connection, CLOSING_SECONDS);
}

void connection_set_deadline(struct connection *connection, uint32_t seconds)
{
    timer_start(&connection->deadline, connection->streams->runtime->base, seconds * 1000ULL,
                connection_abort, connection);
}

/* Nothing need be said while a call rings. A request that is absorbed stays owed, so that ends. */
static void on_idle(void *argument)
{
    struct connection *connection = argument;
    const struct config *config = connection_config(connection);

    if (list_first(&connection->waiters)) {
        connection_set_idle(connection);
    } else if (connection->owed) {
        uint64_t longest = (uint64_t)config->timers.timer_c + 2ULL * config->timers.transaction;
        connection->owed = 0;
        timer_start(&connection->deadline, connection->streams->runtime->base, longest * 1000,
                    on_idle, connection);
    } else {
        connection_abort(connection);
    }
}

void connection_set_idle(struct connection *connection)
{
    timer_start(&connection->deadline, connection->streams->runtime->base,
                connection_config(connection)->timers.connection_idle * 1000ULL, on_idle,
                connection);
}

static void on_opened(void *argument)
{
    struct connection *connection = argument;

    connection->state = CONNECTION_OPEN;
    connection->unwatched = 0;
    if (connection->dialled)
        connection_set_idle(connection);
}

static void on_received(void *argument, struct str data)
{
    struct connection *connection = argument;

    if (connection->state < CONNECTION_ENDING)
        receive_data(connection, data);
    else if (connection->state == CONNECTION_CLOSING)
        stream_socket_read_on(connection->socket);
}

static void on_sent(void *argument, size_t size, bool blocked)
{
    struct connection *connection = argument;

    pressure_note_sent(connection, size, blocked);
    if (connection->state == CONNECTION_CLOSING && connection->has_ended && !connection->unsent)
        connection_free(connection);
}

static void on_broken(void *argument)
{
    struct connection *connection = argument;

    if (connection->state >= CONNECTION_ENDING) {
        connection_abort(connection);
        return;
    }
    connection->state = CONNECTION_BROKEN;
    stop_writing(connection);
}

static void log_refusal(const struct connection *connection, const char *refusal)
{
    struct streams *streams = connection->streams;
    char text[IP_TEXT_SIZE];

    if (g_get_monotonic_time() < streams->next_log)
        return;
    streams->next_log = g_get_monotonic_time() + G_USEC_PER_SEC;
    log_line("refused the certificate of %s%s%s: %s", connection->host ? connection->host : "",
             connection->host ? " at " : "", ip_format(&connection->flow.remote, text).p, refusal);
}

static void on_ended(void *argument, bool orderly, const char *refusal)
{
    struct connection *connection = argument;

    if (refusal)
        log_refusal(connection, refusal);
    connection->has_ended = true;
    connection->loss = orderly ? STREAM_CLOSED : STREAM_FAILED;
    if (!orderly || (connection->state == CONNECTION_CLOSING && !connection->unsent))
        connection_abort(connection);
    else
        connection_end(connection, NULL);
}

struct connection *connection_new(struct streams *streams, int fd, const struct sip_flow *flow,
                                  enum stream_side side, const struct stream_hop *dial)
{
    static const struct socket_events events = {on_opened, on_received, on_sent, on_broken,
                                                on_ended};
    const struct config *config = streams->runtime->config;
    struct connection *connection = g_new(struct connection, 1);
    bool secure = flow->transport == SIP_TLS;
    SSL *tls = !secure ? NULL
               : dial  ? tls_client_new(streams->tls, flow, dial->host, dial->flags & API_WILDCARD)
                       : tls_server_new(streams->tls);

    *connection =
        (struct connection){.streams = streams,
                            .flow = *flow,
                            .state = dial || secure ? CONNECTION_OPENING : CONNECTION_OPEN,
                            .side = side,
                            .dialled = dial,
                            .host = dial && secure ? g_strdup(dial->host) : NULL,
                            .socket = stream_socket_new(&streams->loops, fd, tls, dial,
                                                        side == SIDE_SERVERS, &events, connection)};
    connection->flow.listen_port = 0;
    list_init(&connection->waiters);
    list_init(&connection->held_up);
    list_append(&streams->connections, &connection->link);
    add_keys(connection);
    stream_room_enter(connection);
    /* A peer that connects must have something to say. */
    connection_set_deadline(connection, dial ? config->timers.connect : config->timers.transaction);
    return connection;
}

/* TLS may have sent much of a record that it has not reported yet. */
static size_t surely_unsent(const void *argument)
{
    const struct connection *connection = argument;
    return connection->blocked
               ? connection->unsent - MIN(connection->unsent, SSL3_RT_MAX_PLAIN_LENGTH)
               : 0;
}

void connection_write(struct connection *connection, struct str text)
{
    static const struct backlog_events events = {surely_unsent, connection_abort};
    struct runtime *runtime = connection->streams->runtime;

    if (!connection->socket || connection->state == CONNECTION_BROKEN)
        return;
    connection->unsent += text.len;
    stream_room_recount(connection);
    backlog_watch(&connection->backlog, runtime->base, stream_socket_fd(connection->socket),
                  runtime->config->timers.transaction, &events, connection);
    stream_socket_write(connection->socket, text);
}

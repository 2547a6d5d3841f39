#include "control/admission/cops/server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <ifaddrs.h>
#include <openssl/rand.h>
#include <unistd.h>

#include "control/admission/tunnels/edits.h"
#include "control/base/backlog.h"

#define MOST_CLIENTS 1024
#define MOST_UNSENT (1U << 20)

struct cops {
    const struct pdp *pdp;
    struct runtime *runtime;
    struct evconnlistener *listener;
    GHashTable *connections;
    GHashTable *peps; /* by id */
    struct timer unclaimed;
};

struct connection {
    struct cops *cops;
    struct bufferevent *socket;
    struct timer deadline;
    struct backlog backlog;
    struct pep *pep; /* once it has opened our client-type */
    bool closing;
    /* Once integrity has been negotiated. */
    char *secret;
    uint32_t key_id, sent, received;
};

static void forget_pep(void *argument)
{
    struct pep *pep = argument;

    pep_delete_all(pep);
    g_hash_table_remove(pep->table, pep->id);
}

/* RFC 2748 §2.5: what it has asked for stands while it may still come back. */
static void linger(struct pep *pep)
{
    const struct runtime *runtime = pep->pdp->runtime;

    pep->connection = NULL;
    timer_start(&pep->linger, runtime->base, runtime->config->cops.keep_alive * 1000ULL, forget_pep,
                pep);
}

static void let_go(struct connection *connection)
{
    if (connection->pep)
        linger(g_steal_pointer(&connection->pep));
}

static struct pep *add_pep(struct cops *cops, const char *id)
{
    struct pep *pep = pep_new(cops->pdp, id);

    pep->table = cops->peps;
    g_hash_table_insert(cops->peps, pep->id, pep);
    return pep;
}

bool cops_adopt_path(struct cops *cops, struct own_path *path)
{
    g_autofree char *id = pep_id_of_path(path);
    struct pep *pep = id ? g_hash_table_lookup(cops->peps, id) : NULL;

    if (id && !pep)
        linger(pep = add_pep(cops, id));
    return pep && pep_adopt_path(pep, path);
}

static void connection_free(void *argument)
{
    struct connection *connection = argument;
    struct evbuffer *output = bufferevent_get_output(connection->socket);

    let_go(connection);
    timer_stop(&connection->deadline);
    backlog_stop(&connection->backlog);
    evbuffer_unfreeze(output, true);
    evbuffer_write(output, bufferevent_getfd(connection->socket));
    bufferevent_free(connection->socket);
    g_free(connection->secret);
    g_free(connection);
}

static void drop(void *argument)
{
    struct connection *connection = argument;
    g_hash_table_remove(connection->cops->connections, connection);
}

static void drop_soon(struct connection *connection)
{
    connection->closing = true;
    timer_start(&connection->deadline, connection->cops->runtime->base, 0, drop, connection);
}

static size_t unsent(const void *argument)
{
    const struct connection *connection = argument;
    return evbuffer_get_length(bufferevent_get_output(connection->socket));
}

static void send_numbered(struct connection *connection, GString *message, uint32_t sequence)
{
    static const struct backlog_events events = {unsent, drop};
    const struct runtime *runtime = connection->cops->runtime;

    cops_end(message, connection->secret, connection->key_id, sequence);
    bufferevent_write(connection->socket, message->str, message->len);
    text_free(message);
    backlog_watch(&connection->backlog, runtime->base, bufferevent_getfd(connection->socket),
                  runtime->config->timers.transaction, &events, connection);
    if (unsent(connection) > MOST_UNSENT)
        drop_soon(connection);
}

static void send_message(void *argument, GString *message)
{
    struct connection *connection = argument;
    send_numbered(connection, message, ++connection->sent);
}

static void send_close(struct connection *connection, uint16_t client_type, uint32_t fault)
{
    GString *out = cops_begin(COPS_CLOSE, client_type, false);

    cops_add_word(out, COPS_ERROR, fault);
    send_message(connection, out);
}

/* For what leaves the connection of no further use. */
static void fail(struct connection *connection, uint16_t client_type, uint32_t fault)
{
    connection->cops->runtime->verdicts[VERDICT_BAD_COPS]++;
    send_close(connection, client_type, fault);
    drop_soon(connection);
}

static void on_silence(void *argument)
{
    struct connection *connection = argument;

    send_close(connection, connection->pep ? COPS_CLIENT_TYPE : 0, COPS_COMMUNICATION_FAILURE);
    drop(connection);
}

static void expect_more(struct connection *connection)
{
    const struct runtime *runtime = connection->cops->runtime;

    if (!connection->closing)
        timer_start(&connection->deadline, runtime->base,
                    runtime->config->cops.keep_alive * 1000ULL, on_silence, connection);
}

static GString *build_accept(const struct connection *connection, uint16_t client_type)
{
    GString *out = cops_begin(COPS_ACCEPT, client_type, false);

    cops_add_word(out, COPS_KA_TIMER, connection->cops->runtime->config->cops.keep_alive);
    return out;
}

static const char *secret_of(const struct config *config, uint32_t id)
{
    for (guint i = 0; i < config->cops.keys->len; i++)
        if (ITEM(config->cops.keys, struct config_cops_key, i)->id == id)
            return ITEM(config->cops.keys, struct config_cops_key, i)->secret.text;
    return NULL;
}

/* RFC 2748 §4.1. Returns the fault, or 0. Each side names the number that the other counts from. */
static uint32_t check_integrity(struct connection *connection, const struct cops_message *message)
{
    const struct config *config = connection->cops->runtime->config;
    struct str integrity = message->objects[COPS_INTEGRITY];
    bool negotiates = message->op == COPS_OPEN && !message->client_type;

    if (!connection->secret && !config->cops.keys->len && !integrity.p && !negotiates)
        return 0;
    if (message->fault == (COPS_UNKNOWN_OBJECT | COPS_INTEGRITY << 8 | (message->fault & 0xff)))
        return message->fault;
    if (!integrity.p || (!connection->secret && !negotiates))
        return COPS_AUTHENTICATION_REQUIRED;
    const char *secret = secret_of(config, cops_word(integrity, 0));
    if (!secret || !cops_verify(message, secret) ||
        (connection->secret && cops_word(integrity, 1) != ++connection->received))
        return COPS_NOT_AUTHENTIC;
    if (negotiates && message->fault)
        return message->fault;
    if (negotiates && (connection->secret || connection->pep || !message->objects[COPS_PEP_ID].p))
        return message->objects[COPS_PEP_ID].p ? COPS_BAD_FORMAT
                                               : COPS_OBJECT_MISSING | COPS_PEP_ID;
    g_free(connection->secret);
    connection->secret = g_strdup(secret);
    connection->key_id = cops_word(integrity, 0);
    if (negotiates) {
        connection->sent = cops_word(integrity, 1);
        if (RAND_bytes((uint8_t *)&connection->received, sizeof(connection->received)) != 1)
            return COPS_UNABLE;
        send_numbered(connection, build_accept(connection, 0), connection->received);
    }
    return 0;
}

static void on_open(struct connection *connection, const struct cops_message *open)
{
    struct cops *cops = connection->cops;
    g_autofree char *id = text_dup(open->objects[COPS_PEP_ID]);
    struct pep *pep = connection->pep ? connection->pep : g_hash_table_lookup(cops->peps, id);
    bool remembers = open->objects[COPS_LAST_PDP].p;

    if (!*id || (!pep && g_hash_table_size(cops->peps) >= MOST_CLIENTS)) {
        fail(connection, COPS_CLIENT_TYPE, *id ? COPS_UNABLE : COPS_OBJECT_MISSING | COPS_PEP_ID);
        return;
    }
    if (!pep) {
        pep = add_pep(cops, id);
    } else if (pep->connection != connection) {
        struct connection *old = pep->connection;
        if (old) {
            let_go(old);
            drop_soon(old);
        }
        if (!remembers)
            pep_delete_all(pep);
    }
    timer_stop(&pep->linger);
    pep->send = send_message;
    pep->connection = connection;
    connection->pep = pep;
    send_message(connection, build_accept(connection, COPS_CLIENT_TYPE));
    /* A Decision may have been lost with the connection, or the state with a restart. */
    if (remembers) {
        pep_begin_synchronizing(pep);
        send_message(connection, cops_begin(COPS_SYNCHRONIZE, COPS_CLIENT_TYPE, false));
    }
}

static void on_close(struct connection *connection, const struct cops_message *message)
{
    struct pep *pep = connection->pep;

    if (message->fault || !message->objects[COPS_ERROR].p) {
        fail(connection, message->client_type,
             message->fault ? message->fault : COPS_OBJECT_MISSING | COPS_ERROR);
        return;
    }
    let_go(connection);
    if (pep)
        forget_pep(pep);
    if (!message->client_type)
        drop_soon(connection);
}

static void take_for_client(struct connection *connection, const struct cops_message *message)
{
    struct pep *pep = connection->pep;
    bool has_handle = message->objects[COPS_HANDLE].p;

    if (message->op == COPS_REQUEST && has_handle) {
        pep_on_request(pep, message);
    } else if (message->fault) {
        fail(connection, COPS_CLIENT_TYPE, message->fault);
    } else if (message->op == COPS_CLOSE) {
        on_close(connection, message);
    } else if (message->op == COPS_DELETE && has_handle && message->objects[COPS_REASON].p) {
        pep_on_delete(pep, message);
    } else if (message->op == COPS_REQUEST || message->op == COPS_DELETE) {
        fail(connection, COPS_CLIENT_TYPE,
             COPS_OBJECT_MISSING | (has_handle ? COPS_REASON : COPS_HANDLE));
    } else if (message->op == COPS_SYNCHRONIZED && !has_handle) {
        pep_on_synchronized(pep);
    } else if (message->op != COPS_REPORT && message->op != COPS_SYNCHRONIZED) {
        fail(connection, COPS_CLIENT_TYPE, COPS_BAD_FORMAT);
    }
}

static void take(struct connection *connection, const struct cops_message *message)
{
    uint32_t fault = check_integrity(connection, message);

    if (fault) {
        fail(connection, 0, fault);
    } else if (message->op == COPS_KEEP_ALIVE && !message->fault) {
        send_message(connection, cops_begin(COPS_KEEP_ALIVE, 0, false));
    } else if (!message->client_type && message->op == COPS_CLOSE) {
        on_close(connection, message);
    } else if (!message->client_type) {
        if (message->op != COPS_OPEN)
            fail(connection, 0, COPS_BAD_FORMAT);
    } else if (message->client_type != COPS_CLIENT_TYPE) {
        connection->cops->runtime->verdicts[VERDICT_BAD_COPS]++;
        send_close(connection, message->client_type, COPS_UNSUPPORTED_CLIENT);
    } else if (message->op == COPS_OPEN && !message->fault) {
        on_open(connection, message);
    } else if (connection->pep) {
        take_for_client(connection, message);
    } else {
        fail(connection, COPS_CLIENT_TYPE, message->fault ? message->fault : COPS_BAD_FORMAT);
    }
}

static void on_readable(struct bufferevent *socket, void *argument)
{
    struct connection *connection = argument;
    struct evbuffer *input = bufferevent_get_input(socket);

    while (!connection->closing && evbuffer_get_length(input) >= COPS_HEADER) {
        size_t length = cops_length(evbuffer_pullup(input, COPS_HEADER));
        struct cops_message message;
        if (!length)
            fail(connection, 0, COPS_BAD_FORMAT);
        if (!length || evbuffer_get_length(input) < length)
            return;
        cops_read((struct str){(const char *)evbuffer_pullup(input, (ev_ssize_t)length), length},
                  &message);
        take(connection, &message);
        evbuffer_drain(input, length);
        expect_more(connection);
    }
}

static void on_closed(struct bufferevent *socket, short what, void *connection)
{
    (void)socket;
    (void)what;
    drop(connection);
}

/* The kernel takes a packet for any of its addresses on any interface, so the way back is asked. */
static bool is_behind_untrusted(const struct config *config, const struct ip_addr *peer)
{
    struct ip_addr own = socket_source_toward(peer);
    struct ifaddrs *all;
    bool untrusted = false;

    if (!ip_is_set(&own) || getifaddrs(&all) != 0)
        return true;
    for (const struct ifaddrs *one = all; one; one = one->ifa_next) {
        if (!one->ifa_addr ||
            (one->ifa_addr->sa_family != AF_INET && one->ifa_addr->sa_family != AF_INET6))
            continue;
        struct endpoint at = endpoint_of(one->ifa_addr);
        for (guint i = 0; ip_eq(&at.addr, &own) && i < config->interfaces->len; i++)
            untrusted |= !INTERFACE(config, i)->trusted &&
                         strcmp(INTERFACE(config, i)->name.text, one->ifa_name) == 0;
    }
    freeifaddrs(all);
    return untrusted;
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *address,
                      int size, void *argument)
{
    struct cops *cops = argument;
    struct endpoint peer = endpoint_of(address);
    bool full = g_hash_table_size(cops->connections) >= MOST_CLIENTS;

    (void)listener;
    (void)size;
    if (full || is_behind_untrusted(cops->runtime->config, &peer.addr)) {
        cops->runtime->verdicts[full ? VERDICT_CONNECTIONS_FULL : VERDICT_FORBIDDEN]++;
        close(fd);
        return;
    }
    struct connection *connection = g_new(struct connection, 1);
    *connection = (struct connection){
        cops, bufferevent_socket_new(cops->runtime->base, fd, BEV_OPT_CLOSE_ON_FREE)};
    g_hash_table_add(cops->connections, connection);
    bufferevent_setcb(connection->socket, on_readable, NULL, on_closed, connection);
    bufferevent_enable(connection->socket, EV_READ);
    expect_more(connection);
}

struct cops *cops_new(const struct pdp *pdp, char **error)
{
    struct runtime *runtime = pdp->runtime;
    struct endpoint endpoint;

    parse_endpoint(runtime->config->cops.listen.text, COPS_PORT, &endpoint);
    int fd = socket_listen(endpoint, NULL);
    if (fd < 0) {
        *error = g_strdup_printf("cannot listen for COPS on %s: %s",
                                 runtime->config->cops.listen.text, g_strerror(errno));
        return NULL;
    }
    struct cops *cops = g_new(struct cops, 1);
    *cops = (struct cops){pdp, runtime,
                          evconnlistener_new(runtime->base, on_accept, cops,
                                             LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd),
                          g_hash_table_new_full(NULL, NULL, connection_free, NULL),
                          g_hash_table_new_full(g_str_hash, g_str_equal, NULL, pep_free)};
    evconnlistener_set_error_cb(cops->listener, socket_pause_accepting);
    timer_start(&cops->unclaimed, runtime->base, runtime->config->cops.keep_alive * 1000ULL,
                tunnel_edits_drop_unclaimed, pdp->edits);
    return cops;
}

static void say_goodbye(void *key, void *connection, void *unused)
{
    (void)key;
    (void)unused;
    if (((struct connection *)connection)->pep)
        send_close(connection, COPS_CLIENT_TYPE, COPS_SHUTTING_DOWN);
}

void cops_free(struct cops *cops)
{
    timer_stop(&cops->unclaimed);
    evconnlistener_free(cops->listener);
    g_hash_table_foreach(cops->connections, say_goodbye, NULL);
    g_hash_table_unref(cops->connections);
    g_hash_table_unref(cops->peps);
    g_free(cops);
}

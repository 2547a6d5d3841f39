/*
 * The input is a byte of flags and what a client sends. The server's file is included, so that a
 * connection needs no socket.
 */
#include "control/admission/cops/server.c" /* NOLINT(bugprone-suspicious-include) */

#include "control/admission/management/qos.h"
#include "control/admission/tunnels/edits.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/host.h"

#define SECRET "sesame"
#define INTEGRITY_OBJECT 24

enum {
    HAS_KEYS = 1,
    SIGNS = 2, /* a fuzzer cannot guess a digest, so it is put right */
};

static struct config *configs[2];
static struct event_base *base;

/* These two stand in for the rest of the control process. */
struct manager *qos_manager(struct qos *qos)
{
    return (struct manager *)qos;
}

static void on_tunnels_edited(void *argument)
{
    const struct pdp *pdp = argument;
    manager_configure(qos_manager(pdp->qos), pdp->runtime->config);
}

static struct connection *connect_to(struct cops *cops)
{
    struct connection *connection = g_new(struct connection, 1);

    *connection = (struct connection){cops, bufferevent_socket_new(base, -1, 0)};
    evbuffer_unfreeze(bufferevent_get_input(connection->socket), false);
    evbuffer_unfreeze(bufferevent_get_output(connection->socket), true);
    g_hash_table_add(cops->connections, connection);
    return connection;
}

static void check_answers(const struct connection *connection)
{
    struct evbuffer *output = bufferevent_get_output(connection->socket);

    while (evbuffer_get_length(output)) {
        size_t length = cops_length(evbuffer_pullup(output, COPS_HEADER));
        struct cops_message answer;
        assert(length && length <= evbuffer_get_length(output));
        cops_read((struct str){(const char *)evbuffer_pullup(output, -1), length}, &answer);
        assert(!answer.fault);
        assert(!answer.objects[COPS_INTEGRITY].p || cops_verify(&answer, SECRET));
        evbuffer_drain(output, length);
    }
}

static void deliver(struct connection *connection, struct str bytes)
{
    evbuffer_add(bufferevent_get_input(connection->socket), bytes.p, bytes.len);
    on_readable(connection->socket, connection);
}

static void deliver_message(struct connection *connection, struct str bytes, bool signs)
{
    struct cops_message message;

    cops_read(at_page_end(bytes), &message);
    for (size_t i = 0; i < COPS_CLASSES; i++)
        assert(lies_in(message.objects[i], message.bytes));
    g_autoptr(GString) copy = text_copy(bytes);
    if (signs && message.objects[COPS_INTEGRITY].p) {
        g_string_truncate(copy, bytes.len - INTEGRITY_OBJECT);
        cops_end(copy, SECRET, cops_word(message.objects[COPS_INTEGRITY], 0),
                 connection->received + 1);
    }
    deliver(connection, (struct str){copy->str, copy->len / 3});
    deliver(connection, str_skip(text_of(copy), copy->len / 3));
}

/* The client connects again whenever the server closes. */
static void play(struct cops *cops, struct str stream, bool signs)
{
    struct connection *connection = connect_to(cops);

    while (stream.len >= COPS_HEADER) {
        size_t length = cops_length((const uint8_t *)stream.p);
        if (length > stream.len)
            break;
        if (length)
            deliver_message(connection, (struct str){stream.p, length}, signs);
        else
            deliver(connection, (struct str){stream.p, length = COPS_HEADER});
        stream = str_skip(stream, length);
        host_wait(qos_manager(cops->pdp->qos), T2_MS);
        check_answers(connection);
        if (connection->closing) {
            drop(connection);
            connection = connect_to(cops);
        }
    }
    deliver(connection, stream);
}

void fuzz_start(void)
{
    configs[0] = host_config("AM@a.example", "");
    configs[HAS_KEYS] = host_config("AM@a.example", "cops: {keys: [{id: 1, secret: " SECRET "}]}");
    base = event_base_new();
}

void fuzz_one(struct str input)
{
    uint32_t flags = cut_number(&input, 1);
    struct manager *manager = host_begin(configs[flags & HAS_KEYS]);
    struct runtime runtime = {configs[flags & HAS_KEYS], base};
    struct pdp pdp = {&runtime, (struct qos *)manager};
    struct tunnel_edits edits = {&runtime, on_tunnels_edited, &pdp, json_object()};
    struct cops cops = {&pdp, &runtime, NULL,
                        g_hash_table_new_full(NULL, NULL, connection_free, NULL),
                        g_hash_table_new_full(g_str_hash, g_str_equal, NULL, pep_free)};

    pdp.edits = &edits;
    play(&cops, input, flags & SIGNS);
    g_hash_table_unref(cops.connections);
    g_autoptr(GList) peps = g_hash_table_get_values(cops.peps);
    for (GList *pep = peps; pep; pep = pep->next)
        forget_pep(pep->data);
    /* With its clients gone, the node is as it was configured. */
    assert(runtime.config->tunnels->len == 1 && !json_object_size(edits.by_name));
    host_end(manager);
    g_hash_table_unref(cops.peps);
    json_decref(edits.by_name);
    event_base_loop(base, EVLOOP_NONBLOCK);
}

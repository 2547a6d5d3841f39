/* Cuts a connection's input into messages and keep-alives. */
#include <event2/buffer.h>

#include "control/sip/message.h"
#include "control/sip/transport/connection.h"
#include "dataplane/sip/framing.h"
#include "dataplane/sip/lines.h"
#include "dataplane/sip/size.h"

static GString *build_refusal(const struct connection *connection, const struct sip_msg *msg,
                              enum verdict verdict, size_t size)
{
    char explanation[512];
    struct writer out = writer_on(explanation, sizeof(explanation));
    g_autoptr(GString) headers = g_string_new(NULL);
    g_autofree char *tag = g_strdup_printf("%08x", g_random_int());
    uint32_t seen = (uint32_t)MIN(size, UINT32_MAX);

    connection->streams->runtime->verdicts[verdict]++;
    if (msg->status || msg->method == SIP_ACK)
        return g_string_new(NULL);
    if (verdict == VERDICT_STREAM_TOO_LARGE)
        sip_put_513_headers(
            &out, &(struct sip_measure){seen, seen, msg->body.p ? SIP_MAX_MESSAGE : SIP_MAX_HEAD});
    else
        append_warning(headers, verdicts[verdict].meaning);
    append(headers, written(&out));
    return reply_build(msg, msg->via.text.len ? &connection->flow : NULL, str_of(tag),
                       verdicts[verdict].status, text_of(headers));
}

/* RFC 5626 §4.4.1: a double CRLF is answered with a single one. True if it took one. */
static bool take_crlf(struct connection *connection, struct evbuffer *input)
{
    if (connection->size || evbuffer_get_length(input) < 2 ||
        memcmp(evbuffer_pullup(input, 2), "\r\n", 2) != 0)
        return false;
    evbuffer_drain(input, 2);
    connection->examined = 0;
    connection->half_ping = !connection->half_ping;
    if (!connection->half_ping) {
        connection->streams->runtime->verdicts[VERDICT_KEEP_ALIVE]++;
        connection_write(connection, STR("\r\n"), 0);
    }
    return true;
}

/* Whether what has come since the last look could tell more: a peer may send a byte at a time. */
static bool worth_scanning(struct connection *connection, struct str head)
{
    size_t before = connection->examined;
    struct str fresh = str_skip(head, before > 3 ? before - 3 : 0);

    connection->examined = head.len;
    return head.len >= SIP_MAX_HEAD || memmem(fresh.p, fresh.len, "\r\n\r\n", 4) ||
           memmem(fresh.p, fresh.len, "\n\n", 2) ||
           (memchr(fresh.p, '\n', fresh.len) && !memchr(head.p, '\n', before));
}

static struct str front_of(struct evbuffer *input, size_t len)
{
    return (struct str){(const char *)evbuffer_pullup(input, (ev_ssize_t)len), len};
}

/* Learns the size of the next message, if its headers have come. May close the connection. */
static void read_head(struct connection *connection, struct evbuffer *input)
{
    const struct streams *streams = connection->streams;
    struct str head = front_of(input, MIN(evbuffer_get_length(input), SIP_MAX_HEAD));
    bool crowded = streams->buffered > streams->runtime->config->limits.stream_buffers;
    struct sip_msg msg;
    size_t size;

    if (!crowded && (connection->size || !worth_scanning(connection, head)))
        return;
    enum sip_framing framing = sip_frame(head, &msg, &size);
    bool whole = framing == SIP_FRAME_SIZED && size <= evbuffer_get_length(input);
    enum verdict verdict = framing == SIP_FRAME_BROKEN      ? VERDICT_STREAM_BROKEN
                           : framing == SIP_FRAME_TOO_LARGE ? VERDICT_STREAM_TOO_LARGE
                           : crowded && !whole              ? VERDICT_CONNECTIONS_FULL
                                                            : VERDICT_NONE;
    if (verdict) {
        g_autoptr(GString) refusal = build_refusal(connection, &msg, verdict, size);
        connection_close(connection, text_of(refusal));
    } else if (framing == SIP_FRAME_SIZED) {
        connection->size = size;
    }
}

static void deliver(struct connection *connection, struct str text)
{
    struct link *link = connection->streams->link;
    struct sip_msg msg;

    if (link_serving_pid(link) && !link_is_behind(link)) {
        link_submit(link, &(struct api_submit){.op = API_OP_ARRIVAL, .flow = connection->flow},
                    text);
        return;
    }
    sip_parse(text, &msg);
    g_autoptr(GString) refusal = build_refusal(connection, &msg, VERDICT_CONTROL_BUSY, text.len);
    connection_write(connection, text_of(refusal), 0);
}

void connection_receive(struct connection *connection)
{
    const struct config *config = connection->streams->runtime->config;
    struct evbuffer *input = bufferevent_get_input(connection->socket);
    bool begins_message = !connection->examined;

    while (evbuffer_get_length(input)) {
        if (take_crlf(connection, input))
            continue;
        read_head(connection, input);
        if (connection->state == CLOSING)
            return;
        if (!connection->size || evbuffer_get_length(input) < connection->size) {
            /* Its time runs from its first byte, however slowly the rest come. */
            if (begins_message)
                connection_set_deadline(connection, config->timers.transaction);
            return;
        }
        deliver(connection, front_of(input, connection->size));
        evbuffer_drain(input, connection->size);
        connection->size = connection->examined = 0;
        connection->half_ping = false;
        begins_message = true;
    }
    connection_set_deadline(connection, config->timers.connection_idle);
}

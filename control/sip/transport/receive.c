#include "control/sip/transport/receive.h"

#include "control/sip/message.h"
#include "control/sip/refusal.h"
#include "control/sip/transport/pressure.h"
#include "control/sip/transport/stream_room.h"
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

    refusal_count(connection->streams->runtime,
                  &(struct refusal){verdict, verdicts[verdict].status, &connection->flow, msg});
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
static bool take_crlf(struct connection *connection, struct str *input)
{
    if (connection->size || !str_starts(*input, STR("\r\n")))
        return false;
    *input = str_skip(*input, 2);
    connection->examined = 0;
    connection->half_ping = !connection->half_ping;
    if (!connection->half_ping) {
        connection->streams->runtime->verdicts[VERDICT_KEEP_ALIVE]++;
        connection_write(connection, STR("\r\n"));
        pressure_note_written(connection, 2, true, NULL);
    }
    return true;
}

/* Whether what has come since the last look could tell more: a peer may send a byte at a time. */
static bool worth_scanning(struct connection *connection, struct str head)
{
    size_t before = connection->examined;
    struct str fresh = str_skip(head, before > 3 ? before - 3 : 0);

    connection->examined = head.len;
    return !before || head.len >= SIP_MAX_HEAD || memmem(fresh.p, fresh.len, "\r\n\r\n", 4) ||
           memmem(fresh.p, fresh.len, "\n\n", 2) ||
           (memchr(fresh.p, '\n', fresh.len) && !memchr(head.p, '\n', before));
}

static struct str head_of(struct str input)
{
    return (struct str){input.p, MIN(input.len, SIP_MAX_HEAD)};
}

/* True if the first message is whole, and then `msg` is that. A bad one ends the connection. */
static bool frame(struct connection *connection, struct str *input, struct sip_msg *msg)
{
    size_t size = connection->size;

    msg->text.len = 0;
    if (!size) {
        if (!worth_scanning(connection, head_of(*input)))
            return false;
        enum sip_framing framing = sip_frame_padded(head_of(*input), msg, &size);
        if (framing == SIP_FRAME_INCOMPLETE)
            return false;
        if (framing != SIP_FRAME_SIZED) {
            enum verdict verdict =
                framing == SIP_FRAME_BROKEN ? VERDICT_STREAM_BROKEN : VERDICT_STREAM_TOO_LARGE;
            connection_end(connection, build_refusal(connection, msg, verdict, size));
            input->len = 0;
            return false;
        }
        connection->size = size;
    }
    if (input->len >= size && (msg->text.len != size || msg->fault))
        sip_parse((struct str){input->p, size}, msg);
    return input->len >= size;
}

static void submit(struct connection *connection, struct str text, const struct sip_msg *msg)
{
    struct streams *streams = connection->streams;
    struct api_submit submit = {.op = API_OP_ARRIVAL, .flow = connection->flow};

    if (msg->status && !msg->fault && streams->see_response)
        submit.flags = streams->see_response(streams->response_watcher, msg, &connection->waiters);
    connection->owed += msg->is_request && msg->method != SIP_ACK;
    link_submit(streams->link, &submit, text);
    connection->last_receipt = receipts_latest(link_receipts(streams->link));
    connection->size = connection->examined = 0;
    connection->half_ping = false;
}

/* Returns what is left. */
static struct str take_messages(struct connection *connection, struct str input, bool may_wait)
{
    struct sip_msg msg;

    while (input.len) {
        if (take_crlf(connection, &input))
            continue;
        if (!frame(connection, &input, &msg) ||
            (may_wait && !pressure_lets_submit(connection, &msg)))
            break;
        struct str text = {input.p, connection->size};
        input = str_skip(input, text.len);
        submit(connection, text, &msg);
    }
    return input;
}

static struct str input_of(const struct connection *connection)
{
    return (struct str){connection->input, connection->input_len};
}

/* `rest` may be the end of what it has. The buffer is never larger than its contents. */
static void set_input(struct connection *connection, struct str rest)
{
    if (rest.p != connection->input || rest.len != connection->input_len) {
        char *before = connection->input;
        connection->input =
            rest.len ? memcpy(g_malloc(rest.len + PADDING), rest.p, rest.len) : NULL;
        connection->input_len = rest.len;
        g_free(before);
    }
    stream_room_recount(connection);
}

void receive_data(struct connection *connection, struct str data)
{
    const struct config *config = connection_config(connection);
    bool had_begun = connection->is_timed;

    if (connection->input_len && data.len) {
        connection->input =
            g_realloc(connection->input, connection->input_len + data.len + PADDING);
        memcpy(connection->input + connection->input_len, data.p, data.len);
        connection->input_len += data.len;
    }
    struct str input = connection->input_len ? input_of(connection) : data;
    struct str rest = take_messages(connection, input, true);
    set_input(connection, rest);
    if (connection->state >= CONNECTION_ENDING)
        return;
    share_touch(&connection->place);
    bool reads = pressure_lets_read(connection);
    if (reads)
        stream_socket_read_on(connection->socket);

    /* A message's time runs from its first byte, however slowly the rest come; but not while we
     * wait. */
    connection->is_timed = reads && rest.len;
    if (connection->is_timed && (!had_begun || rest.len != input.len))
        connection_set_deadline(connection, config->timers.transaction);
    else if (!connection->is_timed && input.len)
        connection_set_idle(connection);
}

void receive_the_rest(struct connection *connection)
{
    take_messages(connection, input_of(connection), false);
    set_input(connection, STR_NONE);
}

void receive_no_more(struct connection *connection, enum verdict why)
{
    struct str rest = take_messages(connection, input_of(connection), false);
    struct sip_msg msg;

    if (rest.len) {
        sip_parse(head_of(rest), &msg);
        connection->loss = STREAM_NO_ROOM;
        connection_end(connection, build_refusal(connection, &msg, why, rest.len));
    }
    set_input(connection, STR_NONE);
}

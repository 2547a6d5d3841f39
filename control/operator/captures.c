#include "control/operator/captures.h"

#include "control/operator/client.h"
#include "control/operator/reasons.h"
#include "control/sip/refusal.h"
#include "dataplane/api/capture.h"
#include "dataplane/sip/message.h"

#define MOST_UNREAD (8U << 20)
#define LONGEST_LINE 200

struct captures {
    struct link *link;
    struct api_filters filters;
    struct client *clients[API_MAX_CAPTURES];
    uint64_t lost[API_MAX_CAPTURES];
};

void captures_tell(struct captures *captures)
{
    if (link_serving_pid(captures->link))
        link_send(captures->link, API_CAPTURE, &captures->filters, sizeof(captures->filters),
                  STR_NONE);
}

/* One message as it crossed the wire; NULL if none did. */
static json_t *message_json(const struct config *config, const struct sip_flow *flow, bool incoming,
                            struct str text, bool with_bytes)
{
    if (!ip_is_set(&flow->remote))
        return NULL;
    json_t *far = json_endpoint(&flow->remote, flow->port);
    json_t *near = json_endpoint(ip_is_set(&flow->local) ? &flow->local : &flow->remote,
                                 flow->interface < config->interfaces->len
                                     ? config_port(config, flow->interface, flow->transport)
                                     : sip_default_port(flow->transport));
    struct str rest = str_trim(text);
    struct str line = str_trim(str_cut(&rest, '\n'));
    g_autofree char *bytes = with_bytes ? g_base64_encode((const guchar *)text.p, text.len) : NULL;

    line.len = MIN(line.len, LONGEST_LINE);
    return json_pack("{sososs#sIsoss*}", "from", incoming ? far : near, "to", incoming ? near : far,
                     "transport", sip_transport_name(flow->transport).p, 3, "size",
                     (json_int_t)text.len, "line", json_printable(line), "bytes", bytes);
}

static json_t *known(uint32_t figure)
{
    return figure ? json_integer(figure) : NULL;
}

/* In case no row comes to say it. */
static void tell_lost(struct client *client)
{
    struct captures *captures = client->part;

    for (unsigned i = 0; i < API_MAX_CAPTURES; i++) {
        if (captures->clients[i] == client && captures->lost[i]) {
            client_row(client, json_pack("{sI}", "lost", (json_int_t)captures->lost[i]));
            captures->lost[i] = 0;
        }
    }
}

/* NULL unless it is this node's own refusal. Control's are seen only as their replies leave. */
static json_t *reason_for(const struct config *config, const struct api_captured *captured,
                          const struct sip_msg *msg)
{
    struct api_refusal refusal = {
        .verdict = captured->verdict, .measure = captured->measure, .why = captured->why};
    g_autofree char *reason =
        verdict_refuses(captured->verdict) ? reason_of(config, &refusal) : NULL;

    if (reason)
        return json_string(reason);
    if (!captured->is_own || msg->status < 400 || msg->status == 401 || msg->status == 407)
        return NULL;
    return json_printable(warning_text(msg).len ? warning_text(msg) : sip_reason_phrase(msg));
}

static json_t *row_of(const struct client *client, const struct api_captured *captured,
                      const struct sip_msg *msg, struct str received, struct str sent)
{
    const struct config *config = client->runtime->config;
    bool with_bytes = json_object_get(client->request, "bytes");
    json_t *reason = reason_for(config, captured, msg);

    return json_pack("{sIsssoso?so?so?so?so?sbso?}", "time_us", (json_int_t)captured->time,
                     "verdict", verdicts[captured->verdict].name, "call_id",
                     json_printable(msg->call_id.len ? msg->call_id : STR("")), "size",
                     known(captured->measure.size), "limit", known(captured->measure.limit),
                     "received",
                     message_json(config, &captured->source, true, received, with_bytes), "sent",
                     message_json(config, &captured->next_hop, false, sent, with_bytes), "status",
                     known(captured->status), "refused", reason != NULL, "reason", reason);
}

static void hand_out(struct captures *captures, const struct api_captured *captured,
                     struct str received, struct str sent)
{
    struct sip_msg msg;

    sip_parse_dialect(received.len ? received : sent, &msg);
    for (unsigned i = 0; i < API_MAX_CAPTURES; i++) {
        struct client *client = captures->clients[i];
        bool matches = captured->filters >> i & 1;
        if (!client)
            continue;
        bool behind = client_backlog(client) > MOST_UNREAD;
        captures->lost[i] += captured->lost[i] + (matches && behind);
        if (!matches || behind) {
            if (captures->lost[i])
                client_continue(client, tell_lost);
            continue;
        }
        json_t *row = row_of(client, captured, &msg, received, sent);
        json_object_set_new(row, "lost", json_integer((json_int_t)captures->lost[i]));
        client_row(client, row);
        captures->lost[i] = 0;
    }
}

static bool on_captured(void *captures, const struct api_record *record)
{
    const struct api_captured *captured = API_BODY(record, struct api_captured);

    if (!captured || captured->received > record->size - sizeof(*captured) ||
        captured->verdict >= VERDICT_COUNT)
        return true;
    struct str both = API_TEXT(record, struct api_captured);
    hand_out(captures, captured, (struct str){both.p, captured->received},
             str_skip(both, captured->received));
    return true;
}

struct captures *captures_new(struct link *link)
{
    struct captures *captures = g_new0(struct captures, 1);

    captures->link = link;
    link_listen(link, API_CAPTURED, on_captured, captures);
    return captures;
}

static bool is_capturing(const struct captures *captures)
{
    for (unsigned i = 0; i < API_MAX_CAPTURES; i++)
        if (captures->clients[i])
            return true;
    return false;
}

void captures_note_sent(void *argument, const struct sip_flow *to, uint32_t limit, struct str text)
{
    struct captures *captures = argument;
    struct api_captured captured = {(uint64_t)g_get_real_time(), .next_hop = *to,
                                    .measure = {.size = (uint32_t)text.len, .limit = limit},
                                    .verdict = VERDICT_SENT_FOR_CONTROL};
    struct sip_msg msg;

    if (!is_capturing(captures))
        return;
    sip_parse(text, &msg);
    if ((captured.filters = filters_matching(&captures->filters, &captured, &msg)))
        hand_out(captures, &captured, STR(""), text);
}

/* "404", or "4xx". */
static bool read_status(const char *text, struct api_filter *filter)
{
    bool is_class = *text && g_ascii_strcasecmp(text + 1, "xx") == 0;
    uint32_t status = 0;

    if (!str_to_u32((struct str){text, is_class ? 1 : strlen(text)}, &status))
        return false;
    status *= is_class ? 100 : 1;
    filter->least_status = (uint16_t)status;
    filter->most_status = (uint16_t)(status + (is_class ? 99 : 0));
    return status >= 100 && status < 900;
}

static bool copy_whole(char *field, size_t size, struct str text)
{
    if (text.len && text.len < size)
        memcpy(field, text.p, text.len);
    return text.len && text.len < size;
}

/* "alice", "alice@example.com", or the same as a URI. */
static bool read_user(struct str text, struct api_filter *filter)
{
    if (str_starts(text, STR("sip:")) || str_starts(text, STR("sips:")) ||
        str_starts(text, STR("tel:")))
        str_cut(&text, ':');
    struct str user = str_cut(&text, '@');
    return copy_whole(filter->user, sizeof(filter->user), user) &&
           (!text.len || copy_whole(filter->domain, sizeof(filter->domain), text));
}

static bool read_message_filter(struct client *client, struct api_filter *filter)
{
    const char *method = client_text(client, "method");
    const char *user = client_text(client, "user");
    const char *status = client_text(client, "status");

    if (method && !copy_whole(filter->method, sizeof(filter->method), str_of(method)))
        client_fail_usage(client, "--method takes one such as INVITE, not \"%s\"", method);
    else if (user && !read_user(str_of(user), filter))
        client_fail_usage(client, "--user takes one such as alice or alice@example.com, not \"%s\"",
                          user);
    else if (status && !read_status(status, filter))
        client_fail_usage(client, "--status takes one such as 404 or 4xx, not \"%s\"", status);
    else
        return true;
    return false;
}

static bool read_filter(struct client *client, struct api_filter *filter)
{
    const char *call_id = client_text(client, "call-id");
    const char *address = client_text(client, "address");
    const char *verdict = client_text(client, "verdict");
    struct prefix prefix = {0};

    while (verdict && ++filter->verdict < VERDICT_COUNT &&
           strcmp(verdicts[filter->verdict].name, verdict) != 0)
        continue;
    if (address && ip_parse(str_of(address), &prefix.addr))
        prefix.length = 8 * (unsigned)ip_wire_size(&prefix.addr);
    if (address && !prefix.length && !parse_prefix(address, &prefix))
        client_fail_usage(client, "\"%s\" is no IP address and no prefix, such as 192.0.2.0/24",
                          address);
    else if (filter->verdict == VERDICT_COUNT)
        client_fail_usage(
            client, "there is no verdict \"%s\"; `sipweirctl --json stats` has them all", verdict);
    else if (filter->verdict >= VERDICT_OF_CONTROL)
        client_fail_usage(
            client,
            "%s is decided after a message has left the workers; capture to-registrar, "
            "to-transaction or to-manager",
            verdict);
    else if (!verdict_is_captured(filter->verdict))
        client_fail_usage(client, "%s is not given to a whole message, so it is only counted",
                          verdict);
    else if (call_id && g_strlcpy(filter->call_id, call_id, sizeof(filter->call_id)) >=
                            sizeof(filter->call_id))
        client_fail_usage(client, "the Call-ID may have at most %zu bytes",
                          sizeof(filter->call_id) - 1);
    filter->prefix = prefix.addr;
    filter->prefix_length = (uint8_t)prefix.length;
    return !client->ended;
}

static void stop(struct client *client)
{
    struct captures *captures = client->part;

    for (unsigned i = 0; i < API_MAX_CAPTURES; i++) {
        if (captures->clients[i] == client) {
            captures->clients[i] = NULL;
            captures->filters.list[i].active = false;
        }
    }
    captures_tell(captures);
}

void command_capture(struct client *client)
{
    struct captures *captures = client->part;
    struct api_filter filter = {.active = true};
    unsigned slot = 0;

    while (slot < API_MAX_CAPTURES && captures->clients[slot])
        slot++;
    if (slot == API_MAX_CAPTURES)
        client_fail(client, "%d captures are running already; end one of them", API_MAX_CAPTURES);
    else if (read_message_filter(client, &filter) && read_filter(client, &filter)) {
        captures->clients[slot] = client;
        captures->filters.list[slot] = filter;
        captures->lost[slot] = 0;
        captures_tell(captures);
        client_stream(client, stop);
        client_row(client, json_pack("{sb}", "started", true));
    }
}

#include "control/sip/refusal.h"
#include <errno.h>
#include <unistd.h>

#include "control/sip/transport/listeners.h"
#include "control/sip/transport/pressure.h"
#include "control/sip/transport/receive.h"
#include "control/sip/transport/stream_room.h"
#include "control/sip/transport/tls.h"

/* Of each kind of work, before the loop has a turn. */
#define MOST_AT_ONCE 64
#define MOST_THREADS_BY_DEFAULT 4

static struct connection *dial(struct streams *streams, const struct stream_hop *hop,
                               bool is_request, enum stream_loss *why_not)
{
    const struct sip_flow *flow = &hop->flow;
    const char *device = INTERFACE(streams->runtime->config, flow->interface)->name.text;
    union socket_address from;
    union socket_address to;
    socklen_t from_size = socket_address_of((struct endpoint){flow->local, 0}, &from);
    socklen_t to_size = socket_address_of((struct endpoint){flow->remote, flow->port}, &to);
    /* Only the operator, or a peer that is trusted, can name a hop that is no flow. */
    enum stream_side side =
        is_request && !(hop->flags & API_BY_FLOW) ? SIDE_SERVERS : stream_side_of(streams, flow);

    int fd = stream_room_make_place(streams, side, &flow->remote)
                 ? socket(to.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)
                 : -1;
    if (fd < 0) {
        *why_not = STREAM_NO_ROOM;
        return NULL;
    }
    set_stream_options(fd);
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    if (setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, (socklen_t)strlen(device)) == 0 &&
        bind(fd, &from.any, from_size) == 0 &&
        (connect(fd, &to.any, to_size) == 0 || errno == EINPROGRESS))
        return connection_new(streams, fd, flow, side, hop);
    close(fd);
    return NULL;
}

static struct connection *find_on(const struct streams *streams, struct sip_flow flow,
                                  uint8_t interface, const char *host)
{
    flow.interface = interface;
    return connection_find(streams, &flow, host);
}

static struct connection *find(const struct streams *streams, const struct stream_hop *hop,
                               const char *host, bool is_request)
{
    const struct sip_flow *flow = &hop->flow;
    struct connection *connection = connection_find(streams, flow, host);
    struct sip_flow anywhere = {
        .remote = flow->remote, .port = flow->port, .transport = flow->transport};

    if (!connection && hop->other_interface != flow->interface)
        connection = find_on(streams, *flow, hop->other_interface, host);
    if (!connection && !(hop->flags & API_BY_FLOW))
        connection = find_on(streams, anywhere, flow->interface, host);
    /* One that is ending still takes the answers to what it brought. */
    return connection && is_request && connection->state == CONNECTION_ENDING ? NULL : connection;
}

bool streams_has_connection(const struct streams *streams, const struct sip_flow *flow)
{
    for (guint i = 0; i < streams->runtime->config->interfaces->len; i++)
        if (find_on(streams, *flow, (uint8_t)i, NULL))
            return true;
    return false;
}

static struct connection *find_or_dial(struct streams *streams, struct stream_hop hop,
                                       bool is_request, enum stream_loss *why_not)
{
    char address[IP_TEXT_SIZE];
    bool has_name = hop.host && *hop.host;
    /* A response, or a request by a token or a binding, is for whoever is at that end. */
    bool by_name = has_name && !(hop.flags & API_BY_FLOW) && is_request;

    struct connection *connection = find(streams, &hop, by_name ? hop.host : NULL, is_request);
    if (connection)
        return connection;
    if (!has_name)
        hop.host = ip_format(&hop.flow.remote, address).p;
    if (hop.flow.listen_port) {
        hop.flow.port = hop.flow.listen_port;
        connection = find(streams, &hop, hop.host, is_request);
    }
    return !connection && (hop.flow.listen_port || !(hop.flags & API_TO_PHONE))
               ? dial(streams, &hop, is_request, why_not)
               : connection;
}

static void drop_unsent(struct streams *streams, const struct stream_hop *hop, struct str text,
                        const struct sip_flow *from)
{
    struct sip_msg msg;

    sip_parse_dialect(text, &msg);
    refusal_count(streams->runtime, &(struct refusal){VERDICT_CONNECTION_FAILED, 0, from, &msg,
                                                      .why.toward = hop->flow});
}

void streams_send(struct streams *streams, const struct stream_hop *hop, struct str text,
                  const struct sip_flow *from, struct stream_waiter *waiter)
{
    bool is_response = str_starts(text, STR("SIP/"));
    enum stream_loss why_not = STREAM_FAILED;
    struct connection *connection = find_or_dial(streams, *hop, !is_response, &why_not);

    /* What has no waiter cannot be answered instead, so it goes however much is unsent. */
    if (!connection && !waiter) {
        drop_unsent(streams, hop, text, from);
    } else if (waiter && (!connection || pressure_refuses(connection))) {
        list_append(&streams->lost[connection ? STREAM_NO_ROOM : why_not], &waiter->link);
        streams_attend_soon(streams);
    } else {
        if (waiter)
            list_append(&connection->waiters, &waiter->link);
        connection->unwatched += !waiter && connection->state == CONNECTION_OPENING;
        connection->owed -= connection->owed && is_response && !str_starts(text, STR("SIP/2.0 1"));
        share_touch(&connection->place);
        connection_write(connection, text);
        pressure_note_written(connection, text.len, is_response, from);
    }
}

static bool on_routed(void *streams, const struct api_record *record)
{
    const struct api_report *report = record->data;
    struct stream_hop hop = stream_hop_of(report);

    if (flow_is_operator(&report->next_hop) || report->flags & API_RELAYED)
        return false;
    streams_send(streams, &hop, API_TEXT(record, struct api_report), &report->source, NULL);
    return true;
}

static void shed_hogs(struct streams *streams)
{
    for (struct connection *hog; (hog = stream_room_hog(streams));) {
        if (2 * hog->input_len >= hog->buffers.amount) {
            receive_no_more(hog, VERDICT_CONNECTIONS_FULL);
        } else {
            refusal_count(streams->runtime,
                          &(struct refusal){VERDICT_CONNECTIONS_FULL, 0, &hog->flow});
            connection_evict(hog);
        }
    }
}

static void conclude_endings(struct streams *streams)
{
    for (struct list *link = streams->ending.next, *next; link != &streams->ending; link = next) {
        next = link->next;
        connection_conclude(OWNER_OF(link, struct connection, turn));
    }
}

/* Each loss is likely to be answered, so they too wait for the link. False if it has done none. */
static bool tell_a_loss(struct streams *streams)
{
    enum stream_loss how = 0;
    struct list *first;

    while (!(first = list_first(&streams->lost[how])) && how + 1 < STREAM_LOSS_COUNT)
        how++;
    if (!first || !link_has_room(streams->link, API_CLASS_NONE))
        return false;
    struct stream_waiter *waiter = OWNER_OF(first, struct stream_waiter, link);
    stream_waiter_stop(waiter);
    waiter->lost(waiter, how);
    return true;
}

static bool give_a_turn(struct streams *streams, enum stream_side side)
{
    struct connection *connection = pressure_next_turn(streams, side);

    if (connection)
        receive_data(connection, STR_NONE);
    return connection;
}

static void attend(void *argument)
{
    struct streams *streams = argument;
    bool has_more = true;

    shed_hogs(streams);
    conclude_endings(streams);
    for (unsigned i = 0; has_more && i < MOST_AT_ONCE; i++) {
        /* Whoever is first may take all the room that there is. */
        enum stream_side first = streams->first_side = !streams->first_side;
        has_more = tell_a_loss(streams);
        has_more |= give_a_turn(streams, first);
        has_more |= give_a_turn(streams, !first);
        if (!has_more)
            streams->first_side = !first;
    }
    if (has_more)
        streams_attend_soon(streams);
    pressure_tell_loops(streams);
}

void streams_attend_soon(struct streams *streams)
{
    if (!streams->attend.event)
        timer_start(&streams->attend, streams->runtime->base, 0, attend, streams);
}

static void after_letters(void *streams)
{
    pressure_tell_loops(streams);
}

/* One for each CPU that neither a worker nor the main loop needs. */
static unsigned thread_count(const struct config *config)
{
    unsigned taken = MAX(config->workers->len, 1) + 1;
    unsigned cpus = io_cpu_count();

    if (config->stream_threads)
        return config->stream_threads;
    return cpus > taken ? MIN(cpus - taken, MOST_THREADS_BY_DEFAULT) : 0;
}

struct streams *streams_new(struct runtime *runtime, struct link *link, struct stream_hooks hooks,
                            char **error)
{
    SSL_CTX *tls = tls_sip_context_new(runtime->config, NULL, error);
    if (!tls)
        return NULL;
    struct streams *streams = g_new(struct streams, 1);
    *streams = (struct streams){runtime, link, hooks, .tls = tls, .by_key = connection_table_new()};
    list_init(&streams->connections);
    list_init(&streams->ending);
    for (size_t how = 0; how < ARRAY_SIZE(streams->lost); how++)
        list_init(&streams->lost[how]);
    for (enum stream_side side = 0; side < SIDE_COUNT; side++)
        for (enum api_class class = 0; class < API_CLASS_COUNT; class ++)
            list_init(&streams->unread[side][class]);
    stream_room_init(streams);
    stream_sockets_init(&streams->loops, runtime->base, thread_count(runtime->config),
                        after_letters, streams);
    link_listen(link, API_STREAM, on_routed, streams);
    link_on_progress(link, attend, streams);
    return streams;
}

void streams_on_response(struct streams *streams, stream_response_fn *see, void *argument)
{
    streams->see_response = see;
    streams->response_watcher = argument;
}

bool streams_listen(struct streams *streams, char **error)
{
    return listeners_open(streams, error);
}

void streams_free(struct streams *streams)
{
    link_on_progress(streams->link, NULL, NULL);
    listeners_close(streams);
    for (struct list *first; (first = list_first(&streams->connections));)
        connection_free(OWNER_OF(first, struct connection, link));
    io_loops_clear(&streams->loops);
    timer_stop(&streams->attend);
    stream_room_clear(streams);
    g_hash_table_unref(streams->by_key);
    SSL_CTX_free(streams->tls);
    g_free(streams);
}

bool streams_renew_tls(struct streams *streams, const struct config *config, char **error)
{
    SSL_CTX *tls = tls_sip_context_new(config, streams->tls, error);

    if (tls) {
        SSL_CTX_free(streams->tls);
        streams->tls = tls;
    }
    return tls;
}

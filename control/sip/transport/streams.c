#include <errno.h>
#include <event2/listener.h>
#include <unistd.h>

#include "control/sip/transport/connection.h"
#include "control/sip/transport/tls.h"

struct listener {
    struct streams *streams;
    struct evconnlistener *socket;
    uint8_t interface, transport;
};

static void listener_free(void *argument)
{
    struct listener *listener = argument;

    evconnlistener_free(listener->socket);
    g_free(listener);
}

static bool has_room(const struct streams *streams)
{
    return streams->connections.length < streams->runtime->config->limits.connections;
}

static void on_accept(struct evconnlistener *socket, evutil_socket_t fd, struct sockaddr *address,
                      int size, void *argument)
{
    const struct listener *listener = argument;
    struct streams *streams = listener->streams;
    struct endpoint remote = endpoint_of(address);
    uint32_t cap = streams->runtime->config->limits.connections_per_source;
    union socket_address local = {0};
    char text[IP_TEXT_SIZE];

    (void)socket;
    (void)size;
    const char *source = ip_format(&remote.addr, text).p;
    unsigned *count = g_hash_table_lookup(streams->sources, source);
    if (!has_room(streams) || (cap && count && *count >= cap) ||
        getsockname(fd, &local.any, &(socklen_t){sizeof(local)}) != 0) {
        streams->runtime->verdicts[VERDICT_CONNECTIONS_FULL]++;
        close(fd);
        return;
    }
    if (!count)
        g_hash_table_insert(streams->sources, g_strdup(source), count = g_new0(unsigned, 1));
    ++*count;
    struct sip_flow flow = {remote.addr, endpoint_of(&local.any).addr, remote.port,
                            0,           listener->transport,          listener->interface};
    connection_new(streams, fd, &flow, NULL, false)->source = g_strdup(source);
}

/* On every address, so that one which is added to the TAP later is served too. */
static bool listen_on(struct streams *streams, uint8_t interface, enum sip_transport transport,
                      char **error)
{
    const char *device = INTERFACE(streams->runtime->config, interface)->name.text;
    uint16_t port = config_port(streams->runtime->config, interface, transport);

    int fd = socket_listen((struct endpoint){{{0}}, port}, device);
    if (fd < 0 && errno == EAFNOSUPPORT)
        fd = socket_listen((struct endpoint){IP_V4_ANY, port}, device);
    if (fd < 0) {
        *error = g_strdup_printf("cannot listen on TCP port %u of %s: %s", port, device,
                                 g_strerror(errno));
        return false;
    }
    struct listener *listener = g_new(struct listener, 1);
    *listener =
        (struct listener){.streams = streams, .interface = interface, .transport = transport};
    listener->socket = evconnlistener_new(streams->runtime->base, on_accept, listener,
                                          LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    evconnlistener_set_error_cb(listener->socket, socket_pause_accepting);
    g_ptr_array_add(streams->listeners, listener);
    return true;
}

bool streams_listen(struct streams *streams, char **error)
{
    const struct config *config = streams->runtime->config;

    g_ptr_array_set_size(streams->listeners, 0);
    for (guint i = 0; i < config->interfaces->len; i++)
        if (!listen_on(streams, i, SIP_TCP, error) ||
            (config->tls.certificate.text && !listen_on(streams, i, SIP_TLS, error)))
            return false;
    return true;
}

static void report_failures(void *argument)
{
    struct streams *streams = argument;
    g_autoptr(GArray) failures = streams->failures;

    streams->failures = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    for (guint i = 0; i < failures->len; i++)
        streams->failed(streams->argument, *ITEM(failures, uint64_t, i));
}

void streams_note_failure(struct streams *streams, uint64_t cookie)
{
    if (!cookie) {
        streams->runtime->verdicts[VERDICT_CONNECTION_FAILED]++;
        return;
    }
    g_array_append_val(streams->failures, cookie);
    timer_start(&streams->report_failures, streams->runtime->base, 0, report_failures, streams);
}

static struct connection *dial(struct streams *streams, const struct sip_flow *flow,
                               const char *host, bool wildcard)
{
    const char *device = INTERFACE(streams->runtime->config, flow->interface)->name.text;
    union socket_address from;
    union socket_address to;
    socklen_t from_size = socket_address_of((struct endpoint){flow->local, 0}, &from);
    socklen_t to_size = socket_address_of((struct endpoint){flow->remote, flow->port}, &to);

    int fd = has_room(streams)
                 ? socket(to.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)
                 : -1;
    if (fd < 0)
        return NULL;
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    if (setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, (socklen_t)strlen(device)) == 0 &&
        bind(fd, &from.any, from_size) == 0 &&
        (connect(fd, &to.any, to_size) == 0 || errno == EINPROGRESS))
        return connection_new(streams, fd, flow, host, wildcard);
    close(fd);
    return NULL;
}

static struct connection *find_on(const struct streams *streams, struct sip_flow flow,
                                  uint8_t interface, const char *host)
{
    flow.interface = interface;
    g_autofree char *key = connection_key(&flow, flow.transport == SIP_TLS ? host : NULL);
    return g_hash_table_lookup(streams->by_key, key);
}

static struct connection *find(const struct streams *streams, const struct api_report *report,
                               const struct sip_flow *flow, const char *host)
{
    struct connection *connection = find_on(streams, *flow, flow->interface, host);
    struct sip_flow anywhere = {
        .remote = flow->remote, .port = flow->port, .transport = flow->transport};

    if (!connection && report->other_interface != flow->interface)
        connection = find_on(streams, *flow, report->other_interface, host);
    return connection || report->flags & API_BY_FLOW
               ? connection
               : find_on(streams, anywhere, flow->interface, host);
}

bool streams_has_connection(const struct streams *streams, const struct sip_flow *flow)
{
    for (guint i = 0; i < streams->runtime->config->interfaces->len; i++)
        if (find_on(streams, *flow, (uint8_t)i, NULL))
            return true;
    return false;
}

void streams_send(struct streams *streams, const struct api_report *report, struct str text,
                  uint64_t cookie)
{
    struct sip_flow flow = report->next_hop;
    char address[IP_TEXT_SIZE];
    /* A response, or a request by a token or a binding, is for whoever is at that end. */
    bool by_name =
        report->name.host[0] && !(report->flags & API_BY_FLOW) && !str_starts(text, STR("SIP/"));
    const char *host =
        report->name.host[0] ? report->name.host : ip_format(&flow.remote, address).p;

    struct connection *connection = find(streams, report, &flow, by_name ? host : NULL);
    if (!connection && flow.listen_port) {
        flow.port = flow.listen_port;
        connection = find(streams, report, &flow, host);
    }
    if (!connection && (flow.listen_port || !(report->flags & API_TO_PHONE)))
        connection = dial(streams, &flow, host, report->flags & API_WILDCARD);
    if (!connection || !connection_write(connection, text, cookie))
        streams_note_failure(streams, cookie);
}

static bool on_routed(void *streams, const struct api_record *record)
{
    const struct api_report *report = record->data;

    if (flow_is_operator(&report->next_hop))
        return false;
    streams_send(streams, report, API_TEXT(record, struct api_report), 0);
    return true;
}

void streams_on_failure(struct streams *streams, stream_failed_fn *failed, void *argument)
{
    streams->failed = failed;
    streams->argument = argument;
}

struct streams *streams_new(struct runtime *runtime, struct link *link, char **error)
{
    SSL_CTX *tls = tls_sip_context_new(runtime->config, error);
    if (!tls)
        return NULL;
    struct streams *streams = g_new(struct streams, 1);
    *streams =
        (struct streams){runtime,
                         link,
                         .tls = tls,
                         .listeners = g_ptr_array_new_with_free_func(listener_free),
                         .by_key = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
                         .sources = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free),
                         .failures = g_array_new(FALSE, FALSE, sizeof(uint64_t))};
    link_listen(link, API_STREAM, on_routed, streams);
    return streams;
}

void streams_free(struct streams *streams)
{
    while (streams->connections.head)
        connection_free(streams->connections.head->data);
    timer_stop(&streams->report_failures);
    g_ptr_array_unref(streams->listeners);
    g_hash_table_unref(streams->by_key);
    g_hash_table_unref(streams->sources);
    g_array_unref(streams->failures);
    SSL_CTX_free(streams->tls);
    g_free(streams);
}

bool streams_renew_tls(struct streams *streams, const struct config *config, char **error)
{
    SSL_CTX *tls = tls_sip_context_new(config, error);

    if (tls) {
        SSL_CTX_free(streams->tls);
        streams->tls = tls;
    }
    return tls;
}

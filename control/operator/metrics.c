#include "control/operator/metrics.h"

#include <errno.h>
#include <event2/buffer.h>

#include "control/operator/ports.h"
#include "control/sip/transport/http_server.h"

struct metrics {
    struct http_server *server;
};

struct scrape {
    struct overview *view;
    struct evhttp_request *request;
};

static void describe(struct evbuffer *out, const char *name, const char *type, const char *help)
{
    evbuffer_add_printf(out, "# HELP sipweir_%s %s\n# TYPE sipweir_%s %s\n", name, help, name,
                        type);
}

static json_int_t number(json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* A metric that has one sample, with no labels. */
static void put_value(struct evbuffer *out, const char *name, const char *type, json_int_t value,
                      const char *help)
{
    describe(out, name, type, help);
    evbuffer_add_printf(out, "sipweir_%s %lld\n", name, value);
}

static void put_totals(struct evbuffer *out, json_t *snapshot)
{
    const char *verdict;
    json_t *count;

    put_value(out, "calls", "gauge", number(snapshot, "calls"),
              "Calls that hold a reservation or were authenticated.");
    put_value(out, "registered_users", "gauge", number(snapshot, "users"),
              "Users that have a binding.");
    put_value(out, "missed_frames_total", "counter", number(snapshot, "missed"),
              "Frames that the ports had no room to receive.");
    put_value(out, "buffers_in_use", "gauge", number(snapshot, "buffers_in_use"),
              "Packet buffers out of their pools.");
    put_value(out, "scanned_generally_total", "counter", number(snapshot, "scanned_generally"),
              "Datagrams of no usual shape, which took the slower general scanner.");
    describe(out, "verdicts_total", "counter", "What became of each frame and message.");
    json_object_foreach(json_object_get(snapshot, "verdicts"), verdict, count)
        evbuffer_add_printf(out, "sipweir_verdicts_total{verdict=\"%s\"} %lld\n", verdict,
                            json_integer_value(count));
}

static void put_sizes(struct evbuffer *out, json_t *snapshot)
{
    json_int_t total = 0;
    json_t *count;
    size_t i;

    describe(out, "message_size_ratio", "histogram",
             "Each message's size as it would leave, over its limit.");
    json_array_foreach(json_object_get(snapshot, "sizes"), i, count) {
        g_autofree char *bound = i + 1 < API_SIZE_BUCKETS
                                     ? g_strdup_printf("%g", (double)(i + 1) / 10)
                                     : g_strdup("+Inf");
        total += json_integer_value(count);
        evbuffer_add_printf(out, "sipweir_message_size_ratio_bucket{le=\"%s\"} %lld\n", bound,
                            total);
    }
    evbuffer_add_printf(
        out, "sipweir_message_size_ratio_sum %.3f\nsipweir_message_size_ratio_count %lld\n",
        json_real_value(json_object_get(snapshot, "size_sum")), total);
}

/* A tunnel's name has only letters, digits and "-_.", so it needs no escaping as a label. */
static void put_tunnels(struct evbuffer *out, json_t *tunnels)
{
    static const char *const gauges[] = {"capacity", "temporary", "confirmed", "free", "overdraft"};
    json_t *tunnel;
    size_t i;

    for (size_t k = 0; k < ARRAY_SIZE(gauges); k++) {
        g_autofree char *name = g_strdup_printf("tunnel_%s_kbps", gauges[k]);
        g_autofree char *help =
            g_strdup_printf("The tunnel's %s, in kbit/s, as in sipweirctl tunnels.", gauges[k]);
        describe(out, name, "gauge", help);
        json_array_foreach(tunnels, i, tunnel)
            evbuffer_add_printf(out, "sipweir_%s{tunnel=\"%s\"} %lld\n", name,
                                json_string_value(json_object_get(tunnel, "name")),
                                number(tunnel, gauges[k]));
    }
    describe(out, "tunnel_up", "gauge",
             "Whether the tunnel is in service, and the node at its end answers.");
    json_array_foreach(tunnels, i, tunnel)
        evbuffer_add_printf(out, "sipweir_tunnel_up{tunnel=\"%s\"} %d\n",
                            json_string_value(json_object_get(tunnel, "name")),
                            strcmp(json_string_value(json_object_get(tunnel, "state")), "up") == 0);
}

/* A URI has no quote, backslash or line end, so none of these labels needs escaping. */
static void put_server(struct evbuffer *out, const char *metric, json_t *server)
{
    const char *address = json_string_value(json_object_get(server, "address"));

    evbuffer_add_printf(out, "sipweir_%s{trunk=\"%s\",uri=\"%s\",address=\"%s\"} ", metric,
                        json_string_value(json_object_get(server, "name")),
                        json_string_value(json_object_get(server, "uri")), address ? address : "");
}

static void put_trunks(struct evbuffer *out, json_t *servers)
{
    static const char *const states[][3] = {
        {"up", "trunk_server_up",
         "Whether the server is given new calls: it is neither down nor drained."},
        {"drained", "trunk_server_drained", "Whether the server is drained."}};
    json_t *server;
    size_t i;

    for (size_t k = 0; k < ARRAY_SIZE(states); k++) {
        describe(out, states[k][1], "gauge", states[k][2]);
        json_array_foreach(servers, i, server) {
            put_server(out, states[k][1], server);
            evbuffer_add_printf(
                out, "%d\n",
                strcmp(json_string_value(json_object_get(server, "state")), states[k][0]) == 0);
        }
    }
    describe(out, "trunk_server_rtt_seconds", "gauge",
             "How long the server took to answer its last probe.");
    json_array_foreach(servers, i, server) {
        if (!number(server, "rtt_ms"))
            continue;
        put_server(out, "trunk_server_rtt_seconds", server);
        evbuffer_add_printf(out, "%.3f\n", (double)number(server, "rtt_ms") / 1000);
    }
}

/* A device's name may have any character. Its row has only printable ones. */
static void put_label(struct evbuffer *out, const char *before, json_t *row, const char *key)
{
    const char *value = json_string_value(json_object_get(row, key));

    evbuffer_add_printf(out, "%s%s=\"", before, key);
    for (; value && *value; value++)
        evbuffer_add_printf(out, "%s%c", *value == '"' || *value == '\\' ? "\\" : "", *value);
    evbuffer_add_printf(out, "\"");
}

static void put_port(struct evbuffer *out, const char *metric, json_t *port)
{
    evbuffer_add_printf(out, "sipweir_port_%s", metric);
    put_label(out, "{", port, "device");
    put_label(out, ",", port, "bond");
}

static void put_port_values(struct evbuffer *out, json_t *ports)
{
    static const struct {
        const char *key, *metric, *type, *help;
    } values[] = {
        {"speed", "speed_mbps", "gauge", "The link's speed in Mbit/s; 0 if it is down or unknown."},
        {"rx_queues", "rx_queues", "gauge", "Receive queues in use."},
        {"tx_queues", "tx_queues", "gauge", "Transmit queues in use."},
        {"resets", "resets_total", "counter", "Times that the device was reset."},
#define X(id, key, meaning) {key, key "_total", "counter", meaning "."},
        PORT_COUNTS(X)
#undef X
    };
    json_t *port;
    size_t i;

    for (size_t k = 0; k < ARRAY_SIZE(values); k++) {
        g_autofree char *name = g_strconcat("port_", values[k].metric, NULL);
        describe(out, name, values[k].type, values[k].help);
        json_array_foreach(ports, i, port) {
            put_port(out, values[k].metric, port);
            evbuffer_add_printf(out, "} %lld\n", number(port, values[k].key));
        }
    }
}

static void put_ports(struct evbuffer *out, const struct api_stats *stats)
{
    json_auto_t *ports = ports_list(stats);
    json_t *port;
    size_t i;

    describe(out, "port_info", "gauge", "The port's driver, and the offloads in use.");
    json_array_foreach(ports, i, port) {
        put_port(out, "info", port);
        put_label(out, ",", port, "driver");
        put_label(out, ",", port, "offloads");
        evbuffer_add_printf(out, "} 1\n");
    }
    describe(out, "port_link_up", "gauge", "Whether the port has its link.");
    json_array_foreach(ports, i, port) {
        put_port(out, "link_up", port);
        evbuffer_add_printf(out, "} %d\n", api_ports(stats)[i].link == API_LINK_UP);
    }
    describe(out, "port_active", "gauge", "Whether this member carries its bond's traffic.");
    json_array_foreach(ports, i, port) {
        if (!*api_ports(stats)[i].bond)
            continue;
        put_port(out, "active", port);
        evbuffer_add_printf(out, "} %d\n", api_ports(stats)[i].active);
    }
    put_port_values(out, ports);
}

static void put_holdings(struct evbuffer *out, const struct overview *view)
{
    static const char *const gauges[][2] = {
        {"connections", "SIP connections over TCP and TLS."},
        {"stream_buffer_bytes", "What those hold, against limits.stream-buffers."},
        {"transactions", "Requests that are proxied statefully and are not over."},
        {"relays", "Requests from a stream to a stream that await their final response."},
        {"transaction_bytes", "What both hold, against limits.transaction-memory."}};
    json_auto_t *holdings = overview_holdings(view);

    for (size_t i = 0; i < ARRAY_SIZE(gauges); i++)
        put_value(out, gauges[i][0], "gauge", number(holdings, gauges[i][0]), gauges[i][1]);
}

static void on_stats(void *argument, const struct api_record *answer)
{
    g_autofree struct scrape *scrape = argument;
    const struct api_stats *stats = answer ? API_BODY(answer, struct api_stats) : NULL;
    struct evbuffer *out = evhttp_request_get_output_buffer(scrape->request);
    json_auto_t *links_down = stats ? ports_links_down(stats) : NULL;

    put_value(out, "serving", "gauge", stats && !json_array_size(links_down),
              "Whether the dataplane serves traffic, and has the links that it needs.");
    describe(out, "build_info", "gauge", "The version.");
    evbuffer_add_printf(out, "sipweir_build_info{version=\"" SIPWEIR_VERSION "\"} 1\n");
    put_holdings(out, scrape->view);
    put_value(out, "active", "gauge", pair_is_active(scrape->view->pair),
              "Whether this node has its floating address, or needs none.");
    if (config_is_shared(scrape->view->runtime->config))
        put_value(out, "redis_current", "gauge", overview_redis(scrape->view) == REPLICA_CURRENT,
                  "Whether Redis is reached, and has been caught up with.");
    if (stats) {
        json_auto_t *snapshot = snapshot_of(scrape->view, stats);
        put_totals(out, snapshot);
        put_sizes(out, snapshot);
        put_ports(out, stats);
        put_tunnels(out, json_object_get(snapshot, "tunnels"));
        put_trunks(out, json_object_get(snapshot, "trunks"));
    }
    evhttp_add_header(evhttp_request_get_output_headers(scrape->request), "Content-Type",
                      "text/plain; version=0.0.4; charset=utf-8");
    evhttp_send_reply(scrape->request, HTTP_OK, "OK", NULL);
}

static void on_request(struct evhttp_request *request, void *view)
{
    struct scrape scrape = {view, request};
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));

    if (evhttp_request_get_command(request) != EVHTTP_REQ_GET)
        evhttp_send_error(request, HTTP_NOTIMPLEMENTED, NULL);
    else if (g_strcmp0(path, "/metrics") != 0)
        evhttp_send_error(request, HTTP_NOTFOUND, NULL);
    else
        link_query(scrape.view->link, API_GET_STATS, (struct api_query){0}, on_stats,
                   g_memdup2(&scrape, sizeof(scrape)));
}

struct metrics *metrics_new(struct overview *view, char **error)
{
    const char *listen = view->runtime->config->metrics.listen.text;
    struct metrics metrics = {
        http_server_new(view->runtime, view->runtime->base, listen, NULL, on_request, view)};

    if (!metrics.server) {
        *error = g_strdup_printf("cannot serve metrics on %s: %s", listen, g_strerror(errno));
        return NULL;
    }
    return g_memdup2(&metrics, sizeof(metrics));
}

void metrics_free(struct metrics *metrics)
{
    http_server_free(metrics->server);
    g_free(metrics);
}

/* The commands of a management node. */
#include "control/admission/management/call_paths.h"
#include "control/admission/management/origin.h"
#include "control/admission/management/peers.h"
#include "control/admission/management/qos.h"
#include "control/admission/management/terminal.h"
#include "control/admission/management/topology.h"
#include "control/operator/client.h"
#include "control/operator/hops.h"
#include "control/operator/path_list.h"

#define MOST_ROUTES 16

/* NULL once the client has been told why not. */
static struct manager *manager_of(struct client *client, bool must_admit)
{
    const struct config *config = client->runtime->config;

    if (!client->part)
        client_fail(client, "this is no management node: %s has no `node`", config->file);
    else if (must_admit && !config->node.admits)
        client_fail(client, "this node has `role: cm`; paths are reserved at one with `role: am`");
    return client->ended ? NULL : qos_manager(client->part);
}

static json_t *uri_of(const char *name)
{
    return json_sprintf("sip:%s", name);
}

/* As `trace` gives them, with this node first. */
static json_t *hops_of(const struct client *client, const struct outcome *outcome)
{
    json_auto_t *hops = json_pack("[{sssosnsisos[]}]", "node", "this node", "uri",
                                  json_printable(str_of(client_argument(client))), "size", "status",
                                  (int)outcome->status, "reason",
                                  json_printable(str_of(outcome->reason)), "branches");

    for (guint i = 0; i < outcome->traces->len; i++)
        hops_add(hops, &((const struct qos_msg *)outcome->traces->pdata[i])->msg);
    return hops_as_tree(hops);
}

static void on_outcome(void *client, const struct outcome *outcome)
{
    json_t *path = json_array();

    for (guint i = 0; i < outcome->path->len; i++)
        json_array_append_new(path, uri_of(outcome->path->pdata[i]));
    client_end(client,
               json_pack("{sosisososo*}", "call_id", json_printable(str_of(outcome->call_id)),
                         "status", (int)outcome->status, "reason",
                         json_printable(str_of(outcome->reason)), "path", path, "hops",
                         outcome->traces ? hops_of(client, outcome) : NULL));
}

static bool read_rates(struct client *client, struct rates *rates)
{
    if (!client_number(client, "rate", UNIT_KBITS, SDP_MAX_RATE - 1, &rates->rate))
        return false;
    if (!rates->rate) {
        client_fail(client, "the rate must be at least 1 kbit/s");
        return false;
    }
    return client_number(client, "peak", UNIT_KBITS, SDP_MAX_RATE - 1, &rates->peak) &&
           client_number(client, "burst", UNIT_KBITS, SDP_MAX_RATE - 1, &rates->burst);
}

/* A name with no host is in this node's domain. NULL if it is malformed. */
static GPtrArray *read_route(const struct manager *manager, const char *text)
{
    g_autoptr(GPtrArray) route = names_new();

    for (struct str rest = str_of(text); rest.len;) {
        g_autofree char *word = text_dup(str_trim(str_cut(&rest, ',')));
        const char *host = strcmp(word, "*") == 0 ? "*" : name_domain(manager->name);
        g_autofree char *uri = g_strjoin("@", word, strchr(word, '@') ? NULL : host, NULL);
        char *name = name_read(str_of(uri));
        if (!name)
            return NULL;
        g_ptr_array_add(route, name);
    }
    return route->len && route->len < MOST_HOPS ? g_steal_pointer(&route) : NULL;
}

void command_reserve(struct client *client)
{
    struct manager *manager = manager_of(client, true);
    json_t *given = json_object_get(client->request, "route");
    g_autofree char *to = name_read_exact(str_of(client_text(client, "argument")));
    g_autoptr(GPtrArray) routes = g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);
    struct order order = {
        .to = to, .routes = given ? routes : NULL, .answered = {on_outcome, client}};

    if (!manager || !read_rates(client, &order.demand.rates) ||
        !client_number(client, "class", UNIT_NONE, UINT32_MAX, &order.demand.resource_class))
        return;
    if (!to || name_equal(to, manager->name)) {
        client_fail_usage(
            client, "give the URI of another Admission Manager, such as sip:AM_2@net.example");
        return;
    }
    for (size_t i = 0; i < json_array_size(given); i++) {
        GPtrArray *route = read_route(manager, json_string_value(json_array_get(given, i)));
        if (route)
            g_ptr_array_add(routes, route);
        if (!route || i >= MOST_ROUTES) {
            client_fail_usage(client,
                              "give at most %d routes, each a list of nodes such as 'CM_1,*,CM_3'",
                              MOST_ROUTES);
            return;
        }
    }
    order.demand.direction = json_object_get(client->request, "two-way") ? TWO_WAY : ONE_WAY;
    order.traced = json_object_get(client->request, "trace");
    origin_reserve(manager, &order);
}

void command_resize(struct client *client)
{
    struct manager *manager = manager_of(client, true);
    struct rates rates = {0};

    if (!manager || !read_rates(client, &rates))
        return;
    const char *cause = call_paths_own(manager, client_argument(client))
                            ? "that path is a call's, and follows its SDP; it can only be released"
                            : origin_resize(manager, client_argument(client), rates,
                                            (struct listener){on_outcome, client});
    if (cause)
        client_fail(client, "%s", cause);
}

void command_release(struct client *client)
{
    struct manager *manager = manager_of(client, true);
    struct listener listener = {on_outcome, client};

    if (manager && !origin_release(manager, client_argument(client), listener, true) &&
        !terminal_release(manager, client_argument(client), listener))
        client_fail(client,
                    "no reservation with Call-ID \"%s\" begins or ends at this node; "
                    "`sipweirctl paths` lists them",
                    client_argument(client));
}

static json_t *span_json(const struct span *span)
{
    return json_pack("{sososIso?sIsI}", "start", uri_of(span->start), "end", uri_of(span->end),
                     "free", (json_int_t)span->free.rate, "capacity",
                     span->total.rate ? json_integer(span->total.rate) : NULL, "latency",
                     (json_int_t)span->latency, "class", (json_int_t)span->resource_class);
}

void command_paths(struct client *client)
{
    struct manager *manager = manager_of(client, true);

    if (!manager)
        return;
    json_auto_t *rows = path_list(manager);
    for (size_t i = 0; i < json_array_size(rows); i++)
        client_row(client, json_incref(json_array_get(rows, i)));
    client_end(client, NULL);
}

void command_topology(struct client *client)
{
    struct manager *manager = manager_of(client, false);

    if (!manager)
        return;
    g_autoptr(GPtrArray) spans = topology_spans(manager, "*", "*");
    g_autoptr(GPtrArray) reaches = topology_reaches(manager, NULL);
    json_t *tunnels = json_array();
    json_t *domains = json_array();

    for (guint i = 0; i < manager->tunnels->len; i++) {
        struct span own = span_of_own(manager, manager->tunnels->pdata[i]);
        if (tunnel_is_usable(manager, manager->tunnels->pdata[i]))
            json_array_append_new(tunnels, span_json(&own));
    }
    for (guint i = 0; i < spans->len; i++)
        json_array_append_new(tunnels, span_json(spans->pdata[i]));
    for (guint i = 0; i < reaches->len; i++) {
        const struct advert *reach = reaches->pdata[i];
        for (guint k = 0; k < reach->domains->len; k++)
            json_array_append_new(
                domains, json_pack("{sssososi}", "domain", reach->domains->pdata[k], "core",
                                   uri_of(reach->core), "via", uri_of(reach->sender), "hops",
                                   (int)reach->distance + 3));
    }
    client_end(client, json_pack("{sososo}", "node", uri_of(manager->name), "tunnels", tunnels,
                                 "domains", domains));
}

#include "control/operator/forecast.h"

#include "control/config/compile_routes.h"
#include "control/operator/reasons.h"
#include "dataplane/sip/number.h"

/* The workers do not tell apart routes that differ only in their prefixes. The longest has won. */
static const struct config_route *find_route(const struct forecast *forecast)
{
    const struct config *config = forecast->config;
    const struct config_route *best = NULL;
    struct sip_number number;
    struct sip_msg request;
    size_t longest = 0;

    sip_parse(forecast->request, &request);
    sip_read_number(&request.uri, &number);
    for (guint i = 0; i < config->routes->len; i++) {
        const struct config_route *route = ITEM(config->routes, struct config_route, i);
        struct str prefix = str_of(route->prefix.text ? route->prefix.text : "");
        if (str_starts((struct str){number.digits, number.count}, prefix) &&
            (!best || prefix.len > longest) &&
            config_route_is(config, route, &forecast->outcome->why)) {
            best = route;
            longest = prefix.len;
        }
    }
    return best;
}

static char *describe_route(const struct config *config, const struct config_route *route)
{
    const struct {
        const char *key, *value;
    } keys[] = {{"match", route->match.text}, {"prefix", route->prefix.text},
                {"from", route->from.text},   {"to", route->to.text},
                {"trunk", route->trunk.text}, {"tunnel", route->egress.tunnel.text},
                {"path", route->path.text}};
    int line = route->match.line;
    GString *words = g_string_new(NULL);

    g_string_printf(words, "the route at %s:%d (",
                    line < 0 ? config->routes_file.text : config->file, ABS(line));
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        if (keys[i].value)
            g_string_append_printf(words, "%s%s: %s", i ? ", " : "", keys[i].key, keys[i].value);
    return g_string_free(g_string_append_c(words, ')'), FALSE);
}

static json_t *rule_of(const struct forecast *forecast)
{
    static const char *const rules[] = {
        [API_RULE_ROUTE] = "a route that a reload has since removed",
        [API_RULE_USER] = "the user's bindings, as the host is in `domains`",
        [API_RULE_REQUEST_URI] = "the Request-URI, as no route matches and the sender is trusted",
        [API_RULE_NODE] = "the node answers OPTIONS to itself",
        [API_RULE_REGISTRAR] = "the registrar, as the host is in `domains`",
    };
    unsigned rule = forecast->outcome->why.rule;
    const struct config_route *route = rule == API_RULE_ROUTE ? find_route(forecast) : NULL;
    g_autofree char *words = route ? describe_route(forecast->config, route) : NULL;

    if (words)
        return json_printable(str_of(words));
    return rule && rule < ARRAY_SIZE(rules) ? json_string(rules[rule]) : NULL;
}

static json_t *request_uri_of(struct str text)
{
    str_cut(&text, ' ');
    return json_printable(str_cut(&text, ' '));
}

static json_t *reason_for(const struct forecast *forecast)
{
    const struct api_report *outcome = forecast->outcome;
    struct api_refusal refusal = {
        .verdict = outcome->verdict, .measure = outcome->measure, .why = outcome->why};

    if (!verdict_refuses(outcome->verdict))
        return NULL;
    refusal.why.toward = (struct sip_flow){0};
    g_autofree char *reason = reason_of(forecast->config, &refusal);
    return json_string(reason);
}

static json_t *figure_or_null(size_t figure)
{
    return figure ? json_integer((json_int_t)figure) : NULL;
}

json_t *forecast_branch(const struct forecast *forecast)
{
    const struct api_report *outcome = forecast->outcome;
    const struct sip_flow *hop = &outcome->why.toward;
    bool is_sent = forecast->text.len && !outcome->status;
    bool has_hop = ip_is_set(&hop->remote);
    bool is_indirect = is_sent && forecast->by_reference;
    enum sip_remedy remedy = is_indirect ? SIP_REMEDY_INDIRECT : is_sent ? outcome->remedy : 0;

    return json_pack(
        "{sssbso?so?so?soso?ss?ss?so?so?ss?ss?sbsb}", "verdict",
        verdicts[is_indirect ? VERDICT_INDIRECTED : outcome->verdict].name, "sent", is_sent,
        "status", figure_or_null(outcome->status), "reason", reason_for(forecast), "rule",
        rule_of(forecast), "uri", request_uri_of(is_sent ? forecast->text : forecast->request),
        "next_hop", has_hop ? json_endpoint(&hop->remote, hop->port) : NULL, "transport",
        has_hop ? transport_word(hop->transport) : NULL, "interface",
        outcome->measure.limit ? interface_name(forecast->config, hop) : NULL, "size",
        figure_or_null(is_sent ? forecast->text.len : outcome->measure.size), "limit",
        figure_or_null(outcome->measure.limit), "limit_from", limit_name(outcome->why.cause),
        "remedy", remedy ? sip_remedy_name(remedy) : NULL, "challenged", forecast->is_challenged,
        "spare", forecast->is_spare);
}

json_t *forecast_summary(json_t *branches)
{
    json_t *next_hops = json_array();
    json_t *chief = NULL;
    json_t *branch;
    size_t i;

    json_array_foreach(branches, i, branch) {
        if (json_is_string(json_object_get(branch, "next_hop")))
            json_array_append(next_hops, json_object_get(branch, "next_hop"));
        if (!chief && json_is_true(json_object_get(branch, "sent")))
            chief = branch;
    }
    json_t *summary = json_copy(chief ? chief : json_array_get(branches, 0));
    json_object_del(summary, "next_hop");
    json_object_del(summary, "spare");
    json_object_set_new(summary, "next_hops", next_hops);
    json_object_set(summary, "branches", branches);
    return summary;
}

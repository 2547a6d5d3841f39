#include "control/operator/tracer.h"

#include "control/operator/client.h"
#include "control/operator/hops.h"
#include "control/operator/sample.h"
#include "control/sip/refusal.h"
#include "dataplane/sip/trace.h"

#define USUAL_MS 5000
#define MOST_MS 25000
/* For the 170s of elements that send theirs after the final response. */
#define GRACE_MS 250

struct tracer {
    GHashTable *traces; /* by Call-ID */
};

struct trace {
    struct tracer *tracer;
    struct client *client;
    char *call_id;
    json_t *hops, *result;
    bool is_answered;
    struct timer deadline;
};

static void trace_end(void *argument)
{
    struct trace *trace = argument;
    json_t *own = json_array_get(trace->hops, 0);

    if (trace->is_answered) {
        json_object_set(own, "status", json_object_get(trace->result, "status"));
        json_object_set(own, "reason", json_object_get(trace->result, "reason"));
    }
    json_t *tree = hops_as_tree(trace->hops);
    json_object_set_new(trace->result, "hops", tree);
    if (trace->is_answered)
        hops_name_answerer(tree, trace->result);
    client_end(trace->client, trace->result);
    timer_stop(&trace->deadline);
    json_decref(trace->hops);
    g_free(trace->call_id);
    g_free(trace);
}

void tracer_free(struct tracer *tracer)
{
    g_hash_table_unref(tracer->traces);
    g_free(tracer);
}

static void on_deadline(void *argument)
{
    struct trace *trace = argument;
    g_hash_table_remove(trace->tracer->traces, trace->call_id);
}

static json_t *figure_in(const struct sip_msg *response, const char *header)
{
    struct str value = sip_value_named(response, str_of(header));
    return value.p ? json_integer(str_leading_u32(value, 0)) : json_null();
}

static void on_final(struct trace *trace, const struct sip_msg *response)
{
    struct str warning = warning_text(response);
    struct str server = sip_value_named(response, STR("Server"));

    server = server.len ? server : sip_value_named(response, STR("User-Agent"));
    trace->is_answered = true;
    json_object_update_new(trace->result,
                           json_pack("{sisoso?so?soso}", "status", response->status, "reason",
                                     json_printable(sip_reason_phrase(response)), "warning",
                                     warning.len ? json_printable(warning) : NULL, "server",
                                     server.len ? json_printable(server) : NULL, "seen_size",
                                     figure_in(response, "Proxy-Seen-Size"), "limit",
                                     figure_in(response, "Proxy-Max-Size")));
    timer_start(&trace->deadline, trace->client->runtime->base, GRACE_MS, on_deadline, trace);
}

/* Takes what the proxy has sent to the operator's flow. */
static bool on_response(void *argument, const struct api_record *record)
{
    struct tracer *tracer = argument;
    const struct api_report *report = record->data;
    struct sip_msg response;

    if (!flow_is_operator(&report->next_hop))
        return false;
    if (sip_parse(API_TEXT(record, struct api_report), &response) != SIP_WELL_FORMED)
        return true;
    g_autofree char *call_id = text_dup(response.call_id);
    struct trace *trace = g_hash_table_lookup(tracer->traces, call_id);
    if (trace && response.status == SIP_TRACE)
        hops_add(trace->hops, &response);
    else if (trace && response.status >= 200)
        on_final(trace, &response);
    return true;
}

/* Only looks on. This node's own 170 tells the same, but none comes while the next hop is silent.
 */
static bool on_outcome(void *argument, const struct api_record *record)
{
    const struct tracer *tracer = argument;
    const struct api_report *outcome = record->data;
    struct str text = API_TEXT(record, struct api_report);
    struct sip_msg request;

    if (!flow_is_operator(&outcome->source) || outcome->status ||
        sip_parse(text, &request) != SIP_WELL_FORMED)
        return false;
    g_autofree char *call_id = text_dup(request.call_id);
    const struct trace *trace = g_hash_table_lookup(tracer->traces, call_id);
    if (trace)
        hops_set_departure(json_array_get(trace->hops, 0),
                           sip_departure_to(&outcome->next_hop, text.len));
    return false;
}

struct tracer *tracer_new(struct link *link)
{
    struct tracer *tracer = g_new(struct tracer, 1);

    tracer->traces = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, trace_end);
    link_listen(link, API_STREAM, on_response, tracer);
    link_listen(link, API_OUTCOME, on_outcome, tracer);
    return tracer;
}

static void begin(struct client *client, const char *uri, const char *id, const GString *request,
                  uint32_t milliseconds)
{
    struct tracer *tracer = client->part;
    struct trace *trace = g_new(struct trace, 1);

    /* This node's own 170 would come only with the final response, so it is known from here. */
    *trace = (struct trace){
        tracer, client, g_strdup(id),
        json_pack("[{sssssIsnsns[o]}]", "node", "this node", "uri", uri, "size",
                  (json_int_t)request->len, "status", "reason", "branches",
                  json_sprintf(SIP_COOKIE "%s", id)),
        json_pack("{sssisssosnsnsnsnsb}", "call_id", id, "status", 408, "reason", "Request Timeout",
                  "warning", json_sprintf("No final response came in %g s", milliseconds / 1e3),
                  "seen_size", "limit", "server", "answered_by", "or_beyond", false)};
    hops_set_departure(json_array_get(trace->hops, 0), (struct sip_departure){0});
    g_hash_table_insert(tracer->traces, trace->call_id, trace);
    timer_start(&trace->deadline, client->runtime->base, milliseconds, on_deadline, trace);
    link_submit(client->link, &(struct api_submit){.op = API_OP_ARRIVAL, .flow = API_OPERATOR_FLOW},
                text_of(request));
}

void command_trace(struct client *client)
{
    g_autofree char *uri = sample_uri(client);
    g_autofree char *id = sample_new_id();
    uint32_t milliseconds = USUAL_MS;

    if (!client_number(client, "timeout", UNIT_INTERVAL, MOST_MS, &milliseconds))
        return;
    g_autoptr(GString) request = sample_build(
        client, &(struct sample){"OPTIONS", id, &API_OPERATOR_FLOW, .is_traced = true});
    if (request)
        begin(client, uri, id, request, MAX(milliseconds, 1));
}

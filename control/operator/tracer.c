#include "control/operator/tracer.h"

#include "control/operator/client.h"
#include "control/operator/hops.h"
#include "dataplane/sip/lines.h"
#include "dataplane/sip/trace.h"

#define USUAL_SECONDS 5
#define MOST_SECONDS 25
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
    struct timer deadline;
};

static void trace_end(void *argument)
{
    struct trace *trace = argument;
    json_t *own = json_array_get(trace->hops, 0);

    json_object_set(own, "status", json_object_get(trace->result, "status"));
    json_object_set(own, "reason", json_object_get(trace->result, "reason"));
    json_object_set_new(trace->result, "hops", hops_as_tree(trace->hops));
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
    struct str warning = sip_value(response, SIP_H_WARNING);

    str_cut(&warning, '"');
    json_object_update_new(trace->result,
                           json_pack("{sisoso?soso}", "status", response->status, "reason",
                                     json_printable(sip_reason_phrase(response)), "warning",
                                     warning.len ? json_printable(str_cut(&warning, '"')) : NULL,
                                     "seen_size", figure_in(response, "Proxy-Seen-Size"), "limit",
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

struct tracer *tracer_new(struct link *link)
{
    struct tracer *tracer = g_new(struct tracer, 1);

    tracer->traces = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, trace_end);
    link_listen(link, API_STREAM, on_response, tracer);
    return tracer;
}

/* With its headers. RFC 3261 §20.11: a target that cannot use it may pass over it. */
static GString *build_body(uint32_t size)
{
    g_autofree char *filler = g_strnfill(size, 'x');
    GString *text = g_string_new(
        size ? "Content-Type: text/plain\r\nContent-Disposition: render;handling=optional\r\n"
             : "");

    g_string_append_printf(text, "Content-Length: %u\r\n\r\n%s", size, filler);
    return text;
}

/* NULL if it cannot be made that small; `*size` is then the least that it can be. */
static GString *build_request(const char *uri, const char *id, uint32_t body, uint32_t *size)
{
    g_autoptr(GString) end = build_body(body);
    const struct str padding = STR("X-Padding: \r\n");
    g_autoptr(GString) request = g_string_new(NULL);

    g_string_printf(request,
                    "OPTIONS %s SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=" SIP_COOKIE "%s\r\n"
                    "Max-Forwards: 70\r\nFrom: <sip:trace@sipweir.invalid>;tag=1\r\nTo: <%s>\r\n"
                    "Call-ID: %s\r\nCSeq: 1 OPTIONS\r\nSupported: trace\r\n",
                    uri, id, uri, id);
    size_t least = request->len + padding.len + end->len;
    if (*size && *size < least) {
        *size = (uint32_t)least;
        return NULL;
    }
    if (*size) {
        g_autofree char *filler = g_strnfill(*size - least, 'x');
        g_string_append_printf(request, "X-Padding: %s\r\n", filler);
    }
    append(request, text_of(end));
    return g_steal_pointer(&request);
}

static void begin(struct client *client, const char *uri, const char *id, const GString *request,
                  uint32_t seconds)
{
    struct tracer *tracer = client->part;
    struct trace *trace = g_new(struct trace, 1);

    /* This node's own 170 would come only with the final response, so it is known from here. */
    *trace = (struct trace){tracer, client, g_strdup(id),
                            json_pack("[{sssssIsnsns[o]}]", "node", "this node", "uri", uri, "size",
                                      (json_int_t)request->len, "status", "reason", "branches",
                                      json_sprintf(SIP_COOKIE "%s", id)),
                            json_pack("{sssisssosnsn}", "call_id", id, "status", 408, "reason",
                                      "Request Timeout", "warning",
                                      json_sprintf("No final response came in %u s", seconds),
                                      "seen_size", "limit")};
    g_hash_table_insert(tracer->traces, trace->call_id, trace);
    timer_start(&trace->deadline, client->runtime->base, seconds * 1000ULL, on_deadline, trace);
    link_submit(client->link, &(struct api_submit){.op = API_OP_ARRIVAL, .flow = API_OPERATOR_FLOW},
                text_of(request));
}

void command_trace(struct client *client)
{
    const char *given = client_text(client, "argument");
    bool has_scheme =
        given && (g_str_has_prefix(given, "sip:") || g_str_has_prefix(given, "sips:") ||
                  g_str_has_prefix(given, "tel:"));
    g_autofree char *uri = g_strconcat(has_scheme ? "" : "sip:", given, NULL);
    g_autofree char *id = g_strdup_printf("%08x%08x", g_random_int(), g_random_int());
    uint32_t seconds = USUAL_SECONDS;
    uint32_t size = 0;
    uint32_t body = 0;
    struct sip_uri parsed;

    if (!client_number(client, "size", UNIT_BYTES, SIP_MAX_HEAD - 1024, &size) ||
        !client_number(client, "body", UNIT_BYTES, SIP_MAX_HEAD - 1024, &body) ||
        !client_number(client, "timeout", UNIT_SECONDS, MOST_SECONDS, &seconds))
        return;
    g_autoptr(GString) request = build_request(uri, id, body, &size);
    if (!sip_parse_uri(str_of(uri), &parsed) || parsed.headers.len)
        client_fail(client, "\"%s\" is no SIP URI, such as sip:bob@b.example", given ? given : "");
    else if (!request)
        client_fail(client, "the smallest request to that URI has %u bytes", size);
    else if (!link_serving_pid(client->link))
        client_fail(client, "the dataplane is not serving yet; see sipweir's log if this lasts");
    else
        begin(client, uri, id, request, MAX(seconds, 1));
}

#include "control/admission/management/path_trace.h"

#include "dataplane/sip/trace.h"

static bool is_within_rate(struct manager *manager)
{
    uint64_t second = manager->timers.now / 1000;

    if (second != manager->trace_second)
        manager->traces_sent = 0;
    manager->trace_second = second;
    return manager->traces_sent++ < manager->config->limits.trace_rate;
}

static void send_written(struct manager *manager, const struct qos_msg *request,
                         const struct writer *out, struct str headers)
{
    g_autoptr(GString) trace = text_copy(written(out));

    g_string_overwrite(trace, 0, SIP_DIALECT);
    g_string_insert_len(trace, (gssize)strcspn(trace->str, "\n") + 1, headers.len ? headers.p : "",
                        (gssize)headers.len);
    qos_msg_respond(manager, request, trace);
}

void path_trace_send(struct manager *manager, const struct qos_msg *request,
                     const GString *response)
{
    struct sip_msg answer;

    if (request->msg.method != SIP_INVITE || !request->visited || flow_is_local(&request->source) ||
        !sip_asks_for_trace(&request->msg))
        return;
    if (response)
        sip_parse_dialect(text_of(response), &answer);
    g_autoptr(GString) route = g_string_new(NULL);
    if (!request->msg.via.text.len)
        append_names(route, "Route", request->visited);

    size_t room = manager->size_limit - MIN(route->len, manager->size_limit);
    g_autofree char *buffer = g_malloc(room + 1);
    g_autofree char *tag = manager_unique(manager);
    struct writer out = writer_on(buffer, room);
    struct sip_trace trace = {&request->msg, response ? &answer : NULL, &request->source,
                              str_of(tag)};
    bool goes = is_within_rate(manager) && sip_put_trace(&out, &trace);
    manager->verdicts[goes ? VERDICT_TRACED : VERDICT_TRACE_WITHHELD]++;
    if (goes)
        send_written(manager, request, &out, text_of(route));
}

void path_trace_relay(struct manager *manager, const struct qos_msg *trace,
                      const struct qos_msg *request)
{
    g_autoptr(GString) relay = qos_msg_build_relay(trace, request, STR_NONE);
    struct sip_msg whole;

    if (qos_msg_can_have(manager, request, relay)) {
        qos_msg_respond(manager, request, relay);
        return;
    }
    g_autofree char *buffer = g_malloc(manager->size_limit);
    g_autofree char *tag = manager_unique(manager);
    struct writer out = writer_on(buffer, manager->size_limit);
    if (!sip_parse_dialect(text_of(relay), &whole) &&
        sip_put_trace_pruned(&out, &whole, str_of(tag)))
        send_written(manager, request, &out, STR_NONE);
    else
        manager->verdicts[VERDICT_TRACE_WITHHELD]++;
}

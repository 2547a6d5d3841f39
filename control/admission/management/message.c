#include "control/admission/management/message.h"

#include "control/admission/management/path_trace.h"
#include "control/admission/management/peers.h"
#include "control/sip/message.h"
#include "dataplane/sip/dialect.h"

#define LONGEST_CALL_ID 256

static const char *read_names(struct qos_msg *message)
{
    const struct sip_msg *msg = &message->msg;

    if (msg->call_id.len > LONGEST_CALL_ID)
        return "The Call-ID is too long";
    if (!(message->from = name_read_exact(msg->from.uri)) ||
        !(message->to = name_read_exact(msg->to.uri)))
        return "From and To must each name one node";
    if (!(message->route = names_read(msg, SIP_H_ROUTE)))
        return "Malformed Route";
    message->visited = names_read(msg, SIP_H_RECORD_ROUTE);
    return message->visited && !names_have_pattern(message->visited) ? NULL
                                                                     : "Malformed Record-Route";
}

struct qos_msg *qos_msg_new(const struct sip_flow *source, struct str text, const char **cause)
{
    struct qos_msg *message = g_rc_box_alloc0(sizeof(*message) + text.len);

    message->source = *source;
    memcpy(message->text, text.p, text.len);
    enum sip_fault fault = sip_parse_dialect((struct str){message->text, text.len}, &message->msg);
    message->call_id = text_dup(message->msg.call_id);
    *cause = fault ? sip_fault_text(fault) : read_names(message);
    if (*cause)
        g_clear_pointer(&message->visited, g_ptr_array_unref);
    return message;
}

struct qos_msg *qos_msg_ref(struct qos_msg *message)
{
    return g_rc_box_acquire(message);
}

static void qos_msg_clear(void *argument)
{
    struct qos_msg *message = argument;

    g_free(message->call_id);
    g_free(message->from);
    g_free(message->to);
    g_clear_pointer(&message->route, g_ptr_array_unref);
    g_clear_pointer(&message->visited, g_ptr_array_unref);
}

void qos_msg_unref(struct qos_msg *message)
{
    g_rc_box_release_full(message, qos_msg_clear);
}

const char *qos_msg_previous(const struct qos_msg *request)
{
    return request->visited->len ? name_at(request->visited, 0) : request->from;
}

struct sip_flow qos_msg_return_flow(const struct manager *manager, const struct qos_msg *request)
{
    if (flow_is_local(&request->source))
        return request->source;
    if (request->msg.via.text.len)
        return sip_via_return_flow(&request->msg.via, &request->source);
    const struct sip_flow *named = request->msg.method == SIP_INVITE && request->visited
                                       ? peers_flow(manager, qos_msg_previous(request))
                                       : NULL;
    return named && request->source.transport == SIP_UDP ? *named : request->source;
}

bool qos_msg_is_contended(const struct qos_msg *refusal)
{
    return refusal->msg.status / 100 == 8 &&
           str_eq(sip_value(&refusal->msg, SIP_H_RETRY_AFTER), STR("0"));
}

bool qos_msg_follows_answer(const struct qos_msg *message)
{
    return str_eq(sip_find_param(sip_value_named(&message->msg, STR("Reason")), STR("cause")),
                  STR("200"));
}

bool qos_msg_may_be_terminals(const struct qos_msg *refusal)
{
    struct str warning = sip_value(&refusal->msg, SIP_H_WARNING);
    unsigned status = refusal->msg.status;

    str_cut(&warning, ' ');
    return status < 800 && status != 482 && status != 483 && status != 487 &&
           !str_starts(warning, STR("sipweir "));
}

bool qos_msg_is_terminals(const struct qos_msg *refusal)
{
    unsigned status = refusal->msg.status;

    return qos_msg_may_be_terminals(refusal) && status != 400 && status != 403 && status != 408 &&
           status != 481 && status / 100 != 5;
}

bool qos_msg_can_have(const struct manager *manager, const struct qos_msg *request,
                      const GString *response)
{
    return response->len <= manager->size_limit || flow_is_local(&request->source) ||
           request->source.transport != SIP_UDP;
}

GString *qos_msg_build_reply(const struct qos_msg *request, unsigned status, struct str headers)
{
    bool stamp = request->msg.via.text.len && !flow_is_local(&request->source);
    g_autoptr(GString) own = g_string_new(NULL);

    if (request->visited)
        append_names(own, "Route", request->visited);
    append(own, headers);
    GString *reply = reply_build(&request->msg, stamp ? &request->source : NULL, STR("MN"), status,
                                 text_of(own));
    if (has_dialect_version(&request->msg))
        g_string_overwrite(reply, 0, SIP_DIALECT);
    return reply;
}

GString *qos_msg_build_refusal(struct manager *manager, const struct qos_msg *request,
                               enum verdict verdict, const char *cause, struct str headers)
{
    g_autoptr(GString) warning = text_copy(headers);

    manager->verdicts[verdict]++;
    if (manager->ops->note_refusal)
        manager->ops->note_refusal(
            manager->host, &(struct refusal){verdict, verdicts[verdict].status, &request->source,
                                             &request->msg, cause ? str_of(cause) : STR_NONE});
    append_warning(warning, cause ? cause : verdicts[verdict].meaning);
    return qos_msg_build_reply(request, verdicts[verdict].status, text_of(warning));
}

void qos_msg_respond(struct manager *manager, const struct qos_msg *request,
                     const GString *response)
{
    struct sip_flow flow = qos_msg_return_flow(manager, request);

    if (request->msg.method != SIP_ACK)
        manager_send(manager, &flow, text_of(response));
}

void qos_msg_reply(struct manager *manager, const struct qos_msg *request, unsigned status)
{
    g_autoptr(GString) reply = qos_msg_build_reply(request, status, STR_NONE);
    qos_msg_respond(manager, request, reply);
}

void qos_msg_refuse(struct manager *manager, const struct qos_msg *request, enum verdict verdict,
                    const char *cause)
{
    g_autoptr(GString) reply = qos_msg_build_refusal(manager, request, verdict, cause, STR_NONE);

    path_trace_send(manager, request, reply);
    qos_msg_respond(manager, request, reply);
}

void append_via(GString *out, const struct manager *manager, const struct sip_flow *to,
                const char *branch)
{
    char host[IP_TEXT_SIZE] = "localhost";

    if (!flow_is_local(to)) {
        struct ip_addr own = manager->ops->address_toward(manager->host, &to->remote);
        ip_format_host(&own, host);
    }
    g_string_append_printf(out, "Via: SIP/2.0/%.3s %s;rport;branch=" DIALECT_BRANCH "%s\r\n",
                           sip_transport_name(to->transport).p, host, branch);
}

void append_body(GString *out, const char *type, struct str body)
{
    if (type)
        g_string_append_printf(out, "Content-Type: %s\r\n", type);
    g_string_append_printf(out, "Content-Length: %zu\r\n\r\n", body.len);
    append(out, body);
}

void append_sdp(GString *out, const struct manager *manager, const struct demand *demand)
{
    g_autoptr(GString) sdp = g_string_new(NULL);

    if (demand)
        append_demand(sdp, demand, name_domain(manager->name));
    append_body(out, demand ? "application/sdp" : NULL, text_of(sdp));
}

/* Those of its headers that have no bit in `left_out`, and its body. */
static void append_rest(GString *out, const struct sip_msg *msg, uint64_t left_out)
{
    for (struct sip_field field = {0}; sip_next_field(msg, &field);)
        if (!(SIP_BIT(field.id) & (left_out | SIP_BIT(SIP_H_CONTENT_LENGTH))))
            append(out, sip_field_line(msg, field));
    append_body(out, NULL, msg->body);
}

GString *qos_msg_build_onward(const struct manager *manager, const struct qos_msg *request,
                              const struct sip_flow *to, const char *branch, bool record)
{
    const struct sip_msg *msg = &request->msg;
    GString *out = text_copy((struct str){msg->text.p, msg->headers_start});
    int hops = msg->max_forwards < 0 ? MOST_HOPS : msg->max_forwards;

    append_via(out, manager, to, branch);
    g_string_append_printf(out, "Max-Forwards: %d\r\n",
                           MAX(hops - !flow_is_local(&request->source), 0));
    if (record) {
        struct sip_values values = sip_values_of(msg, SIP_H_RECORD_ROUTE);
        g_string_append_printf(out, "Record-Route: <sip:%s>", manager->name);
        for (struct str value; sip_next_value(&values, &value);)
            g_string_append_printf(out, ", %.*s", STR_FMT(value));
        g_string_append(out, "\r\n");
    }
    append_rest(out, msg, SIP_BIT(SIP_H_MAX_FORWARDS) | (record ? SIP_BIT(SIP_H_RECORD_ROUTE) : 0));
    return out;
}

GString *qos_msg_build_relay(const struct qos_msg *response, const struct qos_msg *request,
                             struct str headers)
{
    const struct sip_msg *msg = &response->msg;
    GString *out = text_copy((struct str){msg->text.p, msg->headers_start});

    g_string_overwrite(out, 0, SIP_DIALECT);
    /* From the request, since a node further on may have dropped them. */
    for (struct sip_field field = {0}; sip_next_line(&request->msg, SIP_H_VIA, &field);)
        append(out, sip_field_line(&request->msg, field));
    if (!response->route->len && msg->status / 100 != 2)
        append_names(out, "Route", request->visited);
    append(out, headers);
    append_rest(out, msg, SIP_BIT(SIP_H_VIA));
    return out;
}

GString *qos_msg_begin(const struct draft *draft)
{
    GString *out = g_string_new(NULL);
    const char *tag = draft->to_tag ? draft->to_tag : "";

    g_string_printf(out,
                    "%s sip:%s " SIP_DIALECT "\r\nFrom: <sip:%s>;tag=AM\r\nTo: <sip:%s>%s%s\r\n"
                    "Call-ID: %s\r\nCSeq: %u %s\r\nMax-Forwards: %u\r\n",
                    draft->method, draft->to, draft->from, draft->to, *tag ? ";tag=" : "", tag,
                    draft->call_id, draft->cseq, draft->method, draft->route->len + 1);
    append_names(out, "Route", draft->route);
    return out;
}

#include "control/sip/message.h"

#include "control/sip/refusal.h"
#include "dataplane/sip/padded.h"
#include "dataplane/sip/reply.h"

struct message *message_new(struct runtime *runtime, struct link *link,
                            const struct api_report *report, struct str text)
{
    struct message *message = g_malloc(sizeof(*message) + text.len + PADDING);

    message->runtime = runtime;
    message->link = link;
    message->report = *report;
    memcpy(message->text, text.p, text.len);
    if (report->class >= API_CLASS_COUNT ||
        sip_parse_padded((struct str){message->text, text.len}, &message->msg) != SIP_WELL_FORMED) {
        g_free(message);
        return NULL;
    }
    message->msg.via.behind_nat = report->flags & API_BEHIND_NAT;
    return message;
}

void message_resubmit(const struct message *message, unsigned flags)
{
    struct api_submit submit = {.op = API_OP_ARRIVAL,
                                .flow = message->report.source,
                                .flags = flags | API_AGAIN | (message->report.flags & API_PROOFS)};
    link_submit(message->link, &submit, message->msg.text);
}

static bool is_invite_from_stream(const struct message *message)
{
    return message->msg.is_request && message->msg.method == SIP_INVITE &&
           message->report.source.transport != SIP_UDP;
}

void message_hold(const struct message *message)
{
    if (is_invite_from_stream(message))
        held_invites_add(link_held_invites(message->link), message->report.transaction);
}

void message_release(const struct message *message)
{
    if (is_invite_from_stream(message))
        held_invites_release(link_held_invites(message->link), message->report.transaction);
}

struct api_submit message_response_submit(const struct message *request)
{
    return (struct api_submit){.op = API_OP_RESPOND,
                               .flow =
                                   sip_via_return_flow(&request->msg.via, &request->report.source),
                               .flags = API_OWN,
                               .attempt = request->report.attempt};
}

GString *reply_build(const struct sip_msg *request, const struct sip_flow *source, struct str tag,
                     unsigned status, struct str headers)
{
    /* A header that was ended with a bare LF grows by one byte. */
    size_t room = 2UL * request->headers_end + headers.len + SIP_REPLY_GROWTH;
    g_autofree char *buffer = g_malloc(room);
    struct writer out = writer_on(buffer, room);

    sip_reply_begin(&out, request, status, source, status > 100 ? tag : STR_NONE);
    put(&out, headers);
    sip_reply_end(&out);
    return text_copy(written(&out));
}

GString *message_build_reply(const struct message *request, unsigned status, struct str headers)
{
    const struct api_report *report = &request->report;
    struct str tag = {report->tag, strnlen(report->tag, sizeof(report->tag))};
    return reply_build(&request->msg, &report->source, tag, status, headers);
}

void append_warning(GString *headers, const char *text)
{
    char line[256];
    struct writer out = writer_on(line, sizeof(line));

    sip_put_warning(&out, 399, str_of(text));
    append(headers, written(&out));
}

GString *message_build_refusal(const struct message *request, enum verdict verdict,
                               const struct sip_flow *toward)
{
    g_autoptr(GString) warning = g_string_new(NULL);
    struct refusal refusal = {verdict, verdicts[verdict].status, &request->report.source,
                              &request->msg};

    if (toward)
        refusal.why.toward = *toward;
    refusal_count(request->runtime, &refusal);
    append_warning(warning, verdicts[verdict].meaning);
    return message_build_reply(request, verdicts[verdict].status, text_of(warning));
}

void message_trace(const struct message *request, struct str response,
                   struct sip_departure departure)
{
    struct api_submit submit = {.op = API_OP_TRACE,
                                .flow = request->report.source,
                                .attempt = (uint32_t)request->msg.text.len,
                                .departure = departure};

    if (!(request->report.flags & API_TRACED))
        return;
    g_autoptr(GString) both = text_copy(request->msg.text);
    append(both, response);
    link_submit(request->link, &submit, text_of(both));
}

void message_respond(const struct message *request, struct str response)
{
    struct api_submit submit = message_response_submit(request);

    message_trace(request, response, (struct sip_departure){.answerer = SIP_ANSWERED_HERE});
    if (request->msg.method != SIP_ACK)
        link_submit(request->link, &submit, response);
}

void message_reply(const struct message *request, unsigned status, struct str headers)
{
    g_autoptr(GString) reply = message_build_reply(request, status, headers);
    message_respond(request, text_of(reply));
}

void message_refuse(const struct message *request, enum verdict verdict)
{
    g_autoptr(GString) reply = message_build_refusal(request, verdict, NULL);
    message_respond(request, text_of(reply));
}

char *canonical_aor(struct str text)
{
    struct sip_uri uri;

    if (!sip_parse_uri(text, &uri) || !uri.user.len)
        return NULL;
    size_t size = 3 * uri.user.len + SIP_MAX_HOST + sizeof("sip:@");
    struct writer out = writer_on(g_malloc(size), size);
    put(&out, STR("sip:"));
    sip_put_canonical_user(&out, uri.user);
    put_char(&out, '@');
    sip_put_canonical_host(&out, &uri.host);
    put_char(&out, '\0');
    return out.buffer;
}

const char *aor_domain(const char *aor)
{
    return strrchr(aor, '@') + 1;
}

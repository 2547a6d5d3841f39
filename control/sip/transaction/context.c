#include "control/sip/transaction/context.h"

#include "control/sip/registrar/moves.h"
#include "control/sip/transaction/branch.h"
#include "dataplane/sip/trace.h"

/* A context that is over takes a small fraction of the room of an active one. */
#define LINGERING_PER_ACTIVE 8

uint64_t context_key(const struct api_report *report, struct str method)
{
    uint64_t key = report->transaction;
    for (size_t i = 0; i < method.len; i++)
        key = key * 31 + (uint8_t)method.p[i];
    return key;
}

static void send_answer(const struct context *context, const struct answer *answer)
{
    struct api_submit submit = context->respond;

    submit.flags = (answer->own ? API_OWN : 0) | (answer->was_503 ? API_UNDELIVERED : 0);
    link_submit(context->transactions->uses.link, &submit, text_of(answer->text));
}

static void transmit(void *argument)
{
    const struct context *context = argument;
    send_answer(context, &context->last);
}

static void free_later(void *context)
{
    context_free(context);
}

/* Once all is said, it stays a while to absorb retransmissions. It is never freed at once. */
static void settle(void *argument)
{
    struct context *context = argument;
    struct transactions *transactions = context->transactions;
    const struct config *config = transactions->uses.runtime->config;

    if (!context->request || context->pending || state_machine_runs(&context->server))
        return;
    transactions->bytes -= context->request->msg.text.len;
    transactions->oversized -= context->request->report.class == API_CLASS_OVERSIZED;
    g_clear_pointer(&context->request, g_free);
    g_clear_pointer(&context->best.text, text_free);
    g_clear_pointer(&context->challenges, text_free);
    g_queue_unlink(&transactions->active, &context->link);
    g_queue_push_tail_link(&transactions->lingering, &context->link);
    timer_start(&context->linger, transactions->uses.runtime->base,
                config->timers.transaction * 1000ULL, free_later, context);
    if (transactions->lingering.length > LINGERING_PER_ACTIVE * config->limits.transactions)
        context_free(transactions->lingering.head->data);
}

struct context *context_new(struct transactions *transactions, struct message *request,
                            bool has_sender)
{
    static const struct state_machine_events events = {transmit, settle};
    struct context *context = g_new(struct context, 1);

    *context = (struct context){.transactions = transactions,
                                .link = {.data = context},
                                .key = context_key(&request->report, request->msg.method_name),
                                .request = request,
                                .invite = request->msg.method == SIP_INVITE,
                                .has_sender = has_sender,
                                .respond = message_response_submit(request),
                                .challenges = g_string_new(NULL),
                                .branches = g_ptr_array_new_with_free_func(branch_free)};
    g_queue_push_tail_link(&transactions->active, &context->link);
    transactions->bytes += request->msg.text.len;
    transactions->oversized += request->report.class == API_CLASS_OVERSIZED;
    if (!has_sender)
        return context;
    g_hash_table_insert(transactions->contexts, &context->key, context);
    state_machine_start(&context->server, &transactions->machines, context->invite ? IST : NIST,
                        request->report.source.transport != SIP_UDP, &events, context);
    if (context->invite)
        context_relay(context,
                      (struct answer){message_build_reply(request, 100, STR_NONE), 100, true});
    return context;
}

void context_free(struct context *context)
{
    struct transactions *transactions = context->transactions;

    g_ptr_array_unref(context->branches);
    if (context->has_sender)
        g_hash_table_remove(transactions->contexts, &context->key);
    g_queue_unlink(context->request ? &transactions->active : &transactions->lingering,
                   &context->link);
    state_machine_stop(&context->server);
    timer_stop(&context->linger);
    text_free(context->last.text);
    text_free(context->best.text);
    text_free(context->challenges);
    g_free(context->request);
    g_free(context);
}

bool context_absorb(struct context *context, bool ack)
{
    /* RFC 6026: the callee itself repeats a 2xx, and the ACK to it is the callee's. */
    bool accepted = context->invite && context->last.status / 100 == 2;

    if (state_machine_runs(&context->server))
        state_machine_request(&context->server, ack);
    else if (!ack && !accepted)
        transmit(context);
    settle(context);
    return !(ack && accepted);
}

void context_cancel(struct context *context)
{
    if (context->cancelled || !context->invite)
        return;
    context->cancelled = true;
    for (guint i = 0; i < context->branches->len; i++)
        branch_cancel(context->branches->pdata[i]);
}

static void trace(const struct context *context, const struct answer *answer)
{
    g_autoptr(GString) upstream = text_copy(text_of(answer->text));
    struct sip_msg msg;

    if (!answer->own && sip_parse(text_of(answer->text), &msg) == SIP_WELL_FORMED) {
        struct str ours = sip_values_before(&msg, msg.first[SIP_H_VIA], msg.via.rest);
        g_string_erase(upstream, ours.p - answer->text->str, (gssize)ours.len);
    }
    message_trace(context->request, text_of(upstream));
}

void context_relay(struct context *context, struct answer answer)
{
    bool is_trace = answer.status == SIP_TRACE;

    if (context->has_sender && !context_is_answered(context) && !is_trace) {
        if (answer.status >= 200 && context->request->report.flags & API_TRACED)
            trace(context, &answer);
        if (answer.status / 100 == 2)
            moves_make(context->transactions->uses.registrar, &context->request->report);
        text_free(context->last.text);
        context->last = answer;
        state_machine_response(&context->server, answer.status);
        return;
    }
    if (context->has_sender && (is_trace || (context->invite && answer.status / 100 == 2)))
        send_answer(context, &answer);
    text_free(answer.text);
}

/* RFC 3261 §16.7, step 6. The lower, the better. */
static unsigned rank(const struct answer *answer)
{
    unsigned status = answer->status;
    bool helps_resubmit = status == 401 || status == 407 || status == 413 || status == 415 ||
                          status == 420 || status == 484 || status == 513;

    return status >= 600 ? 0 : status / 100 * 10 + (helps_resubmit ? 0 : answer->own ? 2 : 1);
}

static bool is_challenge(const struct answer *answer)
{
    return answer->status == 401 || answer->status == 407;
}

/* Step 7 */
static void gather_challenges(struct context *context, const struct answer *answer)
{
    struct sip_msg msg;

    sip_parse(text_of(answer->text), &msg);
    for (struct sip_field field = {0}; sip_next_field(&msg, &field);)
        if (field.id == SIP_H_WWW_AUTHENTICATE || field.id == SIP_H_PROXY_AUTHENTICATE)
            append(context->challenges, sip_field_line(&msg, field));
}

static void keep_if_best(struct context *context, struct answer answer)
{
    if (!context->best.text || rank(&answer) < rank(&context->best)) {
        struct answer worse = context->best;
        context->best = answer;
        answer = worse;
    }
    if (is_challenge(&answer))
        gather_challenges(context, &answer);
    text_free(answer.text);
}

static void send_best(struct context *context)
{
    struct answer best = context->best;
    struct sip_msg msg;

    context->best.text = NULL;
    sip_parse(text_of(best.text), &msg);
    if (is_challenge(&best))
        g_string_insert_len(best.text, msg.headers_end, context->challenges->str,
                            (gssize)context->challenges->len);
    /* Passed on, a 503 would say that this whole node is out of service. */
    if (best.status == 503 && !best.own) {
        g_string_erase(best.text, 0, msg.headers_start);
        g_string_prepend(best.text, "SIP/2.0 500 Server Internal Error\r\n");
        best.status = 500;
        best.was_503 = true;
    }
    context_relay(context, best);
}

/* NOLINTNEXTLINE(misc-no-recursion): a context is cancelled only once */
void context_branch_ended(struct context *context, struct answer answer)
{
    bool decisive = answer.status < 300 || answer.status >= 600;

    if (answer.status < 300)
        context_relay(context, answer);
    else if (answer.text)
        keep_if_best(context, answer);
    /* This branch still counts as pending, so those that end now do not send the answer. */
    if (decisive)
        context_cancel(context);
    if (--context->pending == 0 && context->best.text && !context_is_answered(context))
        send_best(context);
    settle(context);
}

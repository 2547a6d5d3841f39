#include "control/sip/transaction/context.h"

#include "control/base/hash.h"
#include "control/sip/registrar/moves.h"
#include "control/sip/transaction/best_answer.h"
#include "control/sip/transaction/cancel_ack.h"
#include "control/sip/transaction/client.h"
#include "dataplane/sip/trace.h"

/* Only a sender on UDP repeats a request, even if a stateless proxy puts that on a stream. */
#define LARGEST_TO_REPEAT UINT16_MAX

struct request_facts request_facts_of(const struct api_report *report)
{
    struct request_facts facts = {report->transaction, report->flags, report->attempt,
                                  report->source, report->class};

    memcpy(facts.tag, report->tag, sizeof(facts.tag));
    return facts;
}

void request_restore(struct message *request, const struct transactions *transactions,
                     const struct request_facts *facts, struct str text)
{
    request->runtime = transactions->uses.runtime;
    request->link = transactions->uses.link;
    request->report = (struct api_report){.transaction = facts->transaction,
                                          .source = facts->source,
                                          .flags = facts->flags,
                                          .class = facts->class,
                                          .attempt = facts->attempt};
    memcpy(request->report.tag, facts->tag, sizeof(facts->tag));
    sip_parse(text, &request->msg);
    request->msg.via.behind_nat = facts->flags & API_BEHIND_NAT;
}

void context_request(const struct context *context, struct message *request)
{
    request_restore(request, context->transactions, &context->facts, kept(context->request));
    if (context->moves)
        memcpy(request->report.moves, context->moves->bytes, context->moves->len);
}

uint64_t context_key(uint64_t transaction, struct str method)
{
    for (size_t i = 0; i < method.len; i++)
        transaction = transaction * 31 + (uint8_t)method.p[i];
    return transaction;
}

struct context *context_find(const struct transactions *transactions, uint64_t key)
{
    uint64_t *found = g_hash_table_lookup(transactions->contexts, &key);
    return found ? OWNER_OF(found, struct context, key) : NULL;
}

uint32_t context_destination_of(const struct sip_msg *request)
{
    struct str route = sip_value(request, SIP_H_ROUTE);
    uint64_t digest = keyed_hash(0, request->uri.text);

    return (uint32_t)(route.len ? keyed_hash(digest, route) : digest) | 1;
}

static bool is_reliable(const struct context *context)
{
    return context->facts.source.transport != SIP_UDP;
}

static void tell_workers_of(const struct context *context, enum awaited what, bool awaits)
{
    if (context->transactions->kept_invites)
        kept_invites_set(context->transactions->kept_invites, what, context->facts.transaction,
                         awaits);
}

void context_tell_workers(const struct context *context, bool awaits)
{
    /* A CANCEL on a stream comes to us in any case. */
    if (context->invite && context->has_sender && !is_reliable(context))
        tell_workers_of(context, AWAITS_CANCEL, awaits);
    if (context->awaits_ack)
        tell_workers_of(context, AWAITS_ACK, awaits);
}

/* `cookie` is 0, or else the dataplane gives back one that is too large. */
static void submit_answer(const struct context *context, struct str text, bool own, bool was_503,
                          uint64_t cookie)
{
    struct api_submit submit = {.cookie = cookie,
                                .op = API_OP_RESPOND,
                                .flow = context->facts.source,
                                .flags = (own ? API_OWN : 0) | (was_503 ? API_UNDELIVERED : 0),
                                .attempt = context->facts.attempt};

    submit.flow.port = context->back_port;
    submit.flow.listen_port = context->back_listen_port;
    link_submit(context->transactions->uses.link, &submit, text);
}

static void send_answer(const struct context *context, struct str text, bool own, bool was_503)
{
    submit_answer(context, text, own, was_503, 0);
}

static void repeat_answer(const struct context *context)
{
    const struct kept_answer *last = &context->last;
    struct message request;

    if (last->text) {
        send_answer(context, kept(last->text), last->own, last->was_503);
    } else if (context->invite && !context_is_answered(context)) {
        context_request(context, &request);
        g_autoptr(GString) trying = message_build_reply(&request, 100, STR_NONE);
        send_answer(context, text_of(trying), true, false);
    }
}

static void count_active(struct context *context, int change)
{
    struct transactions *transactions = context->transactions;

    transactions->room.active[(context->facts.flags & API_FROM_SERVER) != 0] += change;
    if (context->facts.class == API_CLASS_OVERSIZED)
        transactions->oversized += change;
}

void context_trim(struct context *context)
{
    struct message request;

    if (context->is_trimmed || !context->request ||
        (context->facts.flags & API_TRACED && !context_is_answered(context)))
        return;
    for (const struct branch *branch = context->branches; branch; branch = branch->next)
        if (branch_may_ask_again(branch))
            return;
    context_request(context, &request);
    g_autoptr(GString) head = head_with_only(&request.msg, ECHOED_HEADERS);
    claim_keep(&context->claim, &context->request, text_of(head));
    context->is_trimmed = true;
}

/* Once all is said, it stays a while to absorb retransmissions. It is never freed at once. */
static void settle(struct context *context)
{
    bool may_cancel = false;

    if (context->lingers || context->pending || resend_timer_runs(&context->server))
        return;
    context->lingers = true;
    count_active(context, -1);
    for (const struct branch *branch = context->branches; branch; branch = branch->next)
        may_cancel |= context->invite && branch->abandoned;
    if (may_cancel) {
        context_trim(context);
    } else {
        claim_keep(&context->claim, &context->request, STR_NONE);
        claim_keep(&context->claim, &context->cancel, STR_NONE);
    }
    claim_keep(&context->claim, &context->moves, STR_NONE);
    best_answer_forget(context);
    expiry_start(&context->place, &context->transactions->lingering,
                 context_config(context)->timers.transaction);
}

struct context *context_new(struct transactions *transactions, const struct message *request,
                            bool has_sender)
{
    const struct api_report *report = &request->report;
    struct sip_flow back = message_response_submit(request).flow;
    struct context *context = g_new(struct context, 1);

    *context = (struct context){.transactions = transactions,
                                .key = context_key(report->transaction, request->msg.method_name),
                                .facts = request_facts_of(report),
                                .back_port = back.port,
                                .back_listen_port = back.listen_port,
                                .invite = request->msg.method == SIP_INVITE,
                                .has_sender = has_sender};
    claim_open(&context->claim, &transactions->room, report, sizeof(*context));
    claim_keep(&context->claim, &context->request, request->msg.text);
    if (report->moves[0].key)
        claim_keep(&context->claim, &context->moves,
                   (struct str){(const char *)report->moves, sizeof(report->moves)});
    list_append(&transactions->active, &context->place.link);
    count_active(context, 1);
    context_tell_workers(context, true);
    if (has_sender)
        g_hash_table_add(transactions->contexts, &context->key);
    return context;
}

void context_free(struct context *context)
{
    while (context->branches) {
        struct branch *branch = context->branches;
        context->branches = branch->next;
        branch_free(branch);
    }
    if (context->has_sender)
        g_hash_table_remove(context->transactions->contexts, &context->key);
    if (!context->lingers)
        count_active(context, -1);
    context_tell_workers(context, false);
    expiry_stop(&context->place);
    resend_timer_stop(&context->server);
    best_answer_forget(context);
    claim_close(&context->claim);
    g_free(context->last.text);
    g_free(context->cancel);
    g_free(context->moves);
    g_free(context->request);
    g_free(context);
}

bool context_absorb(struct context *context, bool ack)
{
    /* RFC 6026: the callee itself repeats a 2xx, and the ACK to it is the callee's. */
    bool accepted = context->invite && context->last.status / 100 == 2;

    if (ack)
        resend_timer_stop(&context->server);
    else
        repeat_answer(context);
    settle(context);
    return !(ack && accepted);
}

void context_cancel(struct context *context, struct str cancel)
{
    if (context->cancelled || !context->invite)
        return;
    context->cancelled = true;
    if (context->pending &&
        claim_may_grow(&context->claim, &context->transactions->room, cancel.len))
        claim_keep(&context->claim, &context->cancel, cancel);
    for (struct branch *branch = context->branches; branch; branch = branch->next)
        client_cancel(branch);
}

/* The caller frees it. */
static GString *without_our_via(struct str response)
{
    GString *upstream = text_copy(response);
    struct sip_msg msg;

    if (sip_parse(response, &msg) == SIP_WELL_FORMED) {
        struct str ours = sip_values_before(&msg, msg.first[SIP_H_VIA], msg.via.rest);
        g_string_erase(upstream, ours.p - response.p, (gssize)ours.len);
    }
    return upstream;
}

/* The one that had the answer; or else the last that was sent. */
static const struct branch *branch_of(const struct context *context, const struct answer *answer)
{
    const struct branch *found = NULL;
    struct sip_msg msg;

    if (!answer->own && sip_parse(text_of(answer->text), &msg) == SIP_WELL_FORMED)
        return branch_by_via(context->transactions, msg.via.branch);
    for (const struct branch *branch = context->branches; branch; branch = branch->next)
        found = branch->via ? branch : found;
    return found;
}

static void trace(const struct context *context, const struct message *request,
                  const struct answer *answer)
{
    g_autoptr(GString) upstream = answer->own ? NULL : without_our_via(text_of(answer->text));

    message_trace(request, text_of(upstream ? upstream : answer->text),
                  branch_departure(branch_of(context, answer), answer->own));
}

/* What must be done before the final response goes. */
static void prepare_for(const struct context *context, const struct answer *answer)
{
    struct message request;

    if (!(context->facts.flags & API_TRACED) && !context->moves)
        return;
    context_request(context, &request);
    if (context->facts.flags & API_TRACED)
        trace(context, &request, answer);
    if (answer->status / 100 == 2)
        moves_make(context->transactions->uses.registrar, &request.report);
}

static bool is_worth_keeping(const struct context *context, const struct answer *answer)
{
    const struct room *room = &context->transactions->room;

    if (answer->text->len > LARGEST_TO_REPEAT)
        return false;
    /* A 100 can be made again, and will do for any provisional response if room is short. */
    if (answer->status < 200)
        return answer->status > 100 && !is_reliable(context) && !room_is_above(room, 2);
    return (!context->invite || answer->status >= 300) &&
           claim_may_grow(&context->claim, room, answer->text->len);
}

/* Timers G and H */
static void on_no_ack(void *argument)
{
    struct context *context = argument;

    if (resend_timer_go_on(&context->server, context->transactions->uses.runtime->base))
        repeat_answer(context);
    else
        settle(context);
}

static void respond(struct context *context, const struct answer *answer)
{
    claim_keep(&context->claim, &context->last.text,
               is_worth_keeping(context, answer) ? text_of(answer->text) : STR_NONE);
    context->last = (struct kept_answer){context->last.text, (uint16_t)answer->status, answer->own,
                                         answer->was_503};
    if (context->invite && answer->status >= 300) {
        context->awaits_ack = true;
        claim_grow(&context->claim, is_reliable(context) ? 0 : (ssize_t)TIMER_FOOTPRINT);
        tell_workers_of(context, AWAITS_ACK, true);
        if (!is_reliable(context))
            resend_timer_start(&context->server, context->transactions->uses.runtime->base,
                               RESEND_UP_TO_T2, context_config(context)->timers.transaction,
                               on_no_ack, context);
    }
    submit_answer(context, text_of(answer->text), answer->own, answer->was_503,
                  answer->status >= 200 && !answer->own ? context->key : 0);
}

void context_on_answer_dropped(struct context *context, struct str response)
{
    g_autoptr(GString) upstream = without_our_via(response);
    g_autoptr(GString) warning = g_string_new(NULL);
    struct sip_msg msg;

    /* The request may be gone by now, and the response has all that a reply echoes. */
    if (sip_parse(text_of(upstream), &msg) != SIP_WELL_FORMED)
        return;
    append_warning(warning, "The final response is over the size limit");
    g_autoptr(GString) reply =
        reply_build(&msg, NULL, API_FIELD(context->facts.tag), 500, text_of(warning));
    respond(context, &(struct answer){reply, 500, true});
}

void context_relay(struct context *context, struct answer answer)
{
    bool is_trace = answer.status == SIP_TRACE;

    if (context->has_sender && !context_is_answered(context) && !is_trace) {
        if (answer.status >= 200)
            prepare_for(context, &answer);
        respond(context, &answer);
    } else if (is_trace ? context->has_sender || context->facts.flags & API_TRACED
                        : context->has_sender && context->invite && answer.status / 100 == 2) {
        send_answer(context, text_of(answer.text), answer.own, answer.was_503);
    }
    text_free(answer.text);
}

/* NOLINTNEXTLINE(misc-no-recursion): a context is cancelled only once */
void context_branch_ended(struct context *context, struct answer answer)
{
    unsigned status = answer.status;

    if (status < 300)
        context_relay(context, answer);
    else if (answer.text)
        best_answer_consider(context, answer);
    /* This branch still counts as pending, so those that end now do not send the answer. */
    if (status < 300 || status >= 600) {
        context->answered_by = context->cancelled ? context->answered_by : (uint16_t)status;
        context_cancel(context, STR_NONE);
    }
    if (--context->pending == 0 && context->best.status && !context_is_answered(context))
        context_relay(context, best_answer_take(context));
    if (context->pending)
        context_trim(context);
    settle(context);
}

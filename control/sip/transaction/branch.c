/* NOLINTBEGIN(misc-no-recursion): ending one branch may cancel its siblings, once */
#include "control/sip/transaction/branch.h"

#include "control/sip/css/wrap.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/transaction/cancel_ack.h"
#include "control/sip/transaction/indirect.h"
#include "control/sip/transaction/pacing.h"
#include "control/sip/transport/streams.h"
#include "control/sip/trunk/health.h"
#include "dataplane/sip/trace.h"

struct branch_ticket {
    GHashTable *cookies;
    uint64_t cookie;
};

struct branch_ticket *branch_ticket(const struct branch *branch)
{
    struct branch_ticket ticket = {branch->context->transactions->cookies, branch->cookie};
    return g_memdup2(&ticket, sizeof(ticket));
}

struct branch *branch_redeem(struct branch_ticket *ticket)
{
    struct branch *branch = g_hash_table_lookup(ticket->cookies, &ticket->cookie);
    g_free(ticket);
    return branch;
}

struct branch *branch_new(struct context *context, uint32_t binding)
{
    struct branch *branch = g_new0(struct branch, 1);

    branch->context = context;
    branch->binding = binding;
    branch->flags = context->request->report.flags & API_PROOFS;
    g_ptr_array_add(context->branches, branch);
    context->pending++;
    return branch;
}

/* Whatever it was waiting for, it no longer is. */
static void abandon_step(struct branch *branch)
{
    g_hash_table_remove(branch->context->transactions->cookies, &branch->cookie);
    timer_stop(&branch->deadline);
    state_machine_stop(&branch->client);
    pacing_leave(branch);
}

static void forget_via(struct branch *branch)
{
    GHashTable *vias = branch->context->transactions->vias;

    if (branch->via && g_hash_table_lookup(vias, branch->via) == branch)
        g_hash_table_remove(vias, branch->via);
    g_clear_pointer(&branch->via, g_free);
}

void branch_free(void *argument)
{
    struct branch *branch = argument;

    abandon_step(branch);
    forget_via(branch);
    state_machine_stop(&branch->cancel);
    wrapped_free(branch->unstored);
    text_free(branch->request);
    text_free(branch->sent);
    text_free(branch->refusal.text);
    g_free(branch);
}

void branch_end(struct branch *branch, struct answer answer)
{
    abandon_step(branch);
    branch->state = BRANCH_DONE;
    indirect_on_end(branch, &answer);
    g_clear_pointer(&branch->request, text_free);
    g_clear_pointer(&branch->unstored, wrapped_free);
    if (branch->sent) {
        g_autoptr(GString) whole = branch->sent;
        branch->sent = cancel_ack_basis(text_of(whole));
    }
    context_branch_ended(branch->context, answer);
}

static void refuse(struct branch *branch, enum verdict verdict)
{
    branch_end(branch, (struct answer){message_build_refusal(branch->context->request, verdict),
                                       verdicts[verdict].status, true});
}

static void terminate(void *argument)
{
    struct branch *branch = argument;
    branch_end(branch, (struct answer){message_build_reply(branch->context->request, 487, STR_NONE),
                                       487, true});
}

static void on_stalled(void *branch)
{
    refuse(branch, VERDICT_TIMEOUT);
}

static void set_deadline(struct branch *branch, uint32_t seconds, deferred_fn *fire)
{
    timer_start(&branch->deadline, branch_uses(branch)->runtime->base, seconds * 1000ULL, fire,
                branch);
}

static void begin_step(struct branch *branch, enum branch_state state)
{
    struct transactions *transactions = branch->context->transactions;

    abandon_step(branch);
    branch->state = state;
    branch->cookie = ++transactions->next_cookie;
    g_hash_table_insert(transactions->cookies, &branch->cookie, branch);
    set_deadline(branch, branch_config(branch)->timers.transaction, on_stalled);
}

void branch_adopt(struct branch *branch, const struct api_report *outcome, GString *sent)
{
    begin_step(branch, BRANCH_WAITING);
    branch->outcome = *outcome;
    branch->sent = sent;
    branch_proceed(branch);
}

void branch_ask(struct branch *branch)
{
    const struct message *request = branch->context->request;

    begin_step(branch, BRANCH_ASKING);
    struct api_submit submit = {.cookie = branch->cookie,
                                .op = API_OP_BRANCH,
                                .flow = request->report.source,
                                .tried = branch->tried,
                                .flags = branch->flags,
                                .binding = branch->binding};
    memcpy(submit.failed, branch->failed, sizeof(submit.failed));
    if (branch->request)
        submit.offer = sdp_rate_of(&request->msg, &branch_config(branch)->default_rates);
    link_submit(branch_uses(branch)->link, &submit,
                branch->request ? text_of(branch->request) : request->msg.text);
    branch->flags &= ~API_RESOLVED;
}

static void on_resolved(void *ticket)
{
    struct branch *branch = branch_redeem(ticket);

    if (branch) {
        branch->flags |= API_RESOLVED;
        branch_ask(branch);
    }
}

static void resolve(struct branch *branch)
{
    struct branch_ticket *ticket = branch_ticket(branch);

    if (!resolver_ask(branch_uses(branch)->resolver, &branch->outcome.name, on_resolved, ticket)) {
        g_free(ticket);
        refuse(branch, VERDICT_CONTROL_BUSY);
    }
}

static void note_health(const struct branch *branch, enum api_health seen)
{
    if (branch->outcome.flags & API_WATCHED && branch_uses(branch)->health)
        health_note(branch_uses(branch)->health, &branch->outcome.next_hop, seen);
}

static bool may_fail_over(const struct branch *branch)
{
    return branch->outcome.flags & API_HAS_SPARE && !branch->failed[API_MAX_FAILOVERS - 1] &&
           !branch->must_cancel && !context_is_answered(branch->context);
}

/* RFC 3263 §4.3. It takes a new branch, since this one must still know a late response. */
static void fail_over(struct branch *branch)
{
    struct branch *next = branch_new(branch->context, branch->binding);
    size_t count = 0;

    for (; branch->failed[count]; count++)
        next->failed[count] = branch->failed[count];
    next->failed[count] = branch->outcome.server;
    indirect_hand_on(branch, next);
    branch_uses(branch)->runtime->verdicts[VERDICT_FAILED_OVER]++;
    branch_ask(next);
    branch_end(branch, (struct answer){NULL, 503, false});
}

void branch_on_outcome(struct branch *branch, const struct api_report *outcome, struct str text)
{
    /* What was measured before cannot be sent now: most likely the path MTU has fallen. */
    if (branch->state != BRANCH_ASKING) {
        if (outcome->verdict == VERDICT_TOO_LARGE)
            branch_ask(branch);
        else
            branch_on_unreachable(branch, VERDICT_NO_ROUTE);
        return;
    }
    branch->state = BRANCH_WAITING;
    branch->outcome = *outcome;
    bool sendable = text.len && !outcome->status;
    if (sendable) {
        text_free(branch->sent);
        branch->sent = text_copy(text);
    }

    if (outcome->verdict == VERDICT_TO_RESOLVER)
        resolve(branch);
    else if (indirect_on_outcome(branch, sendable))
        return;
    else if (sendable)
        branch_proceed(branch);
    else if (outcome->verdict == VERDICT_TOO_LARGE && branch->refused_tcp && may_fail_over(branch))
        fail_over(branch);
    else if (outcome->status)
        branch_end(branch, (struct answer){text_copy(text), outcome->status, true});
    else
        refuse(branch, VERDICT_CONTROL_BUSY);
}

void branch_proceed(struct branch *branch)
{
    if (!(branch->outcome.flags & API_PACED)) {
        branch_send(branch);
        return;
    }
    /* Longer than a transaction, or it could never outwait one that is not answered. */
    set_deadline(branch, branch_config(branch)->timers.timer_c, on_stalled);
    if (!pacing_enter(branch))
        refuse(branch, VERDICT_PACING_FULL);
}

/* Without a cookie, a failure is not reported, and fragments are better than nothing. */
static void transmit_text(const struct branch *branch, struct str text, uint64_t cookie)
{
    const struct api_report *outcome = &branch->outcome;
    const struct transaction_uses *uses = branch_uses(branch);
    struct api_submit submit = {.cookie = cookie,
                                .op = API_OP_SEND,
                                .flow = outcome->next_hop,
                                .flags =
                                    cookie ? outcome->flags & API_MAY_FRAGMENT : API_MAY_FRAGMENT,
                                .mtu = outcome->mtu};

    if (outcome->next_hop.transport == SIP_UDP) {
        link_submit(uses->link, &submit, text);
        return;
    }
    uses->sent(uses->watcher, outcome, text);
    streams_send(uses->streams, outcome, text, cookie);
}

static void transmit_request(void *argument)
{
    const struct branch *branch = argument;
    transmit_text(branch, text_of(branch->sent), branch->cookie);
}

static void on_silence(void *argument)
{
    struct branch *branch = argument;

    if (branch->state == BRANCH_PROCEEDING)
        refuse(branch, VERDICT_TIMEOUT);
    else
        branch_on_unreachable(branch, VERDICT_TIMEOUT);
}

static void send_cancel(struct branch *branch, deferred_fn *if_unanswered);

/* An INVITE that the server has is cancelled, in case that is only slow. */
static void abandon_server(struct branch *branch)
{
    bool has_it = branch->state == BRANCH_PROCEEDING && branch->context->invite;

    fail_over(branch);
    branch->abandoned = true;
    if (has_it)
        send_cancel(branch, NULL);
}

/* With no other server to try, it waits for as long as any request does. */
static void on_no_response(void *argument)
{
    struct branch *branch = argument;

    if (may_fail_over(branch))
        abandon_server(branch);
    note_health(branch, API_SERVER_SILENT);
}

void branch_on_server_lost(struct branch *branch, const struct sip_flow *flow, bool is_down)
{
    bool waits = branch->state == BRANCH_CALLING ||
                 (is_down && branch->state == BRANCH_PROCEEDING && !branch->rings);

    if (waits && sip_same_peer(&branch->outcome.next_hop, flow) && may_fail_over(branch))
        abandon_server(branch);
}

static bool is_reliable(const struct branch *branch)
{
    return branch->outcome.next_hop.transport != SIP_UDP;
}

void branch_send(void *argument)
{
    static const struct state_machine_events events = {transmit_request, on_silence};
    struct branch *branch = argument;
    struct transactions *transactions = branch->context->transactions;
    struct sip_msg sent;

    sip_parse(text_of(branch->sent), &sent);
    forget_via(branch);
    branch->via = text_dup(sent.via.branch);
    g_hash_table_replace(transactions->vias, branch->via, branch);
    timer_stop(&branch->deadline);
    if (branch->outcome.server)
        set_deadline(branch,
                     api_patience(branch_config(branch)->timers.failover, branch->context->invite),
                     on_no_response);
    branch->state = BRANCH_CALLING;
    state_machine_start(&branch->client, &transactions->machines,
                        branch->context->invite ? ICT : NICT, is_reliable(branch), &events, branch);
}

void branch_on_unreachable(struct branch *branch, enum verdict why)
{
    const struct api_report *outcome = &branch->outcome;
    bool is_remedy = outcome->remedy == SIP_REMEDY_TCP && why == VERDICT_CONNECTION_FAILED;

    if (branch->must_cancel) {
        terminate(branch);
    } else if (is_remedy) {
        branch->tried |= API_TRIED(SIP_REMEDY_TCP);
        branch->refused_tcp = true;
        branch_ask(branch);
    } else if (may_fail_over(branch)) {
        abandon_server(branch);
    } else if (branch->flags & API_VIA_CSS && why != VERDICT_TIMEOUT) {
        indirect_give_up(branch);
    } else {
        bool phone_is_gone = why == VERDICT_CONNECTION_FAILED && outcome->flags & API_TO_PHONE;
        refuse(branch, phone_is_gone ? VERDICT_FLOW_FAILED : why);
    }
    if (why != VERDICT_TIMEOUT && outcome->remedy != SIP_REMEDY_TCP)
        note_health(branch, API_SERVER_UNREACHABLE);
}

static void transmit_cancel(void *argument)
{
    const struct branch *branch = argument;
    g_autoptr(GString) cancel = cancel_ack_build(text_of(branch->sent), "CANCEL", NULL);
    transmit_text(branch, text_of(cancel), 0);
}

static void on_cancel_unanswered(void *branch)
{
    /* The INVITE has a deadline of its own. */
    (void)branch;
}

static void send_cancel(struct branch *branch, deferred_fn *if_unanswered)
{
    static const struct state_machine_events events = {transmit_cancel, on_cancel_unanswered};

    branch->must_cancel = true;
    state_machine_start(&branch->cancel, &branch->context->transactions->machines, NICT,
                        is_reliable(branch), &events, branch);
    if (if_unanswered)
        set_deadline(branch, branch_config(branch)->timers.transaction, if_unanswered);
}

/* RFC 3261 §16.8 */
static void on_timer_c(void *branch)
{
    send_cancel(branch, on_stalled);
}

void branch_cancel(struct branch *branch)
{
    if (branch->state < BRANCH_CALLING)
        terminate(branch);
    else if (branch->state == BRANCH_PROCEEDING && !branch->must_cancel)
        send_cancel(branch, terminate);
    /* RFC 3261 §9.1: until the INVITE has had a response, the CANCEL waits. */
    branch->must_cancel = true;
}

static void on_provisional(struct branch *branch, const struct sip_msg *response)
{
    bool first = branch->state == BRANCH_CALLING;

    branch->state = BRANCH_PROCEEDING;
    branch->rings |= response->status > 100;
    if (first)
        timer_stop(&branch->deadline);
    if (branch->must_cancel && first)
        send_cancel(branch, terminate);
    else if (branch->context->invite && !branch->must_cancel && (first || response->status > 100))
        set_deadline(branch, branch_config(branch)->timers.timer_c, on_timer_c);
    if (response->status > 100)
        context_relay(branch->context, indirect_map_back(branch, response));
}

static void on_late_response(struct branch *branch, const struct sip_msg *response)
{
    struct context *context = branch->context;
    bool was_open = branch->abandoned;

    if (response->status >= 200)
        branch->abandoned = false;
    if (response->status / 100 == 2 && (context->invite || was_open)) {
        context_relay(context, indirect_map_back(branch, response));
        context_cancel(context);
    } else if (response->status < 200 && was_open && context->invite && !branch->cancel.machines) {
        send_cancel(branch, NULL);
    }
    if (was_open && response->status > 100 && response->status != 503)
        note_health(branch, API_SERVER_ANSWERS);
}

void branch_on_response(struct branch *branch, const struct sip_msg *response)
{
    if (response->method == SIP_CANCEL) {
        state_machine_response(&branch->cancel, response->status);
        return;
    }
    /* It may come from a stateless hop, which retransmits nothing; and it may come late. */
    if (response->status == SIP_TRACE) {
        context_relay(branch->context, indirect_map_back(branch, response));
        return;
    }
    if (branch->context->invite && response->status >= 300) {
        g_autoptr(GString) ack = cancel_ack_build(text_of(branch->sent), "ACK", response);
        transmit_text(branch, text_of(ack), 0);
    }
    if (branch->state != BRANCH_CALLING && branch->state != BRANCH_PROCEEDING) {
        on_late_response(branch, response);
        return;
    }
    pacing_leave(branch);
    state_machine_response(&branch->client, response->status);
    if (response->status > 100)
        note_health(branch, response->status == 503 ? API_SERVER_REFUSES : API_SERVER_ANSWERS);
    if (response->status < 200)
        on_provisional(branch, response);
    else if (response->status == 503 && may_fail_over(branch))
        fail_over(branch);
    else if (!indirect_on_failure(branch, response))
        branch_end(branch, indirect_map_back(branch, response));
}
/* NOLINTEND(misc-no-recursion) */

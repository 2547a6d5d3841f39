/* NOLINTBEGIN(misc-no-recursion): as in branch.c */
#include "control/sip/transaction/client.h"

#include "control/base/hash.h"
#include "control/sip/transaction/cancel_ack.h"
#include "control/sip/transaction/indirect.h"
#include "control/sip/transaction/pacing.h"
#include "control/sip/trunk/health.h"
#include "dataplane/sip/trace.h"

uint64_t via_key(struct str parameter)
{
    return parameter.len ? keyed_hash(0, parameter) | 1 : 1;
}

struct branch *branch_by_via(const struct transactions *transactions, struct str parameter)
{
    uint64_t *found = g_hash_table_lookup(transactions->vias, &(uint64_t){via_key(parameter)});
    return found ? OWNER_OF(found, struct branch, via) : NULL;
}

void client_forget_via(struct branch *branch)
{
    GHashTable *vias = branch->context->transactions->vias;

    if (branch->via && g_hash_table_lookup(vias, &branch->via) == &branch->via)
        g_hash_table_remove(vias, &branch->via);
    branch->via = 0;
}

void client_stop(struct branch *branch)
{
    resend_timer_stop(&branch->resend);
    expiry_stop(&branch->timer_c);
    stream_waiter_stop(&branch->waiter);
}

void client_trim(struct branch *branch, const struct sip_msg *sent)
{
    struct sip_msg parsed;

    if (branch->is_basis || !branch->sent)
        return;
    bool needs_basis = branch->context->invite && branch->via;
    if (needs_basis && !sent)
        sip_parse(kept(branch->sent), &parsed);
    g_autoptr(GString) basis = needs_basis ? cancel_ack_basis(sent ? sent : &parsed) : NULL;
    branch_keep(branch, &branch->sent, text_of(basis));
    branch->is_basis = true;
}

static bool is_reliable(const struct branch *branch)
{
    return branch->outcome.hop.flow.transport != SIP_UDP;
}

static void note_health(const struct branch *branch, enum api_health seen)
{
    if (branch->outcome.hop.flags & API_WATCHED && branch_uses(branch)->health)
        health_note(branch_uses(branch)->health, &branch->outcome.hop.flow, seen);
}

/* Of a CANCEL or an ACK a failure is not reported, and fragments are better than nothing. */
static void transmit(struct branch *branch, struct str text, bool is_the_request)
{
    const struct outcome *outcome = &branch->outcome;
    const struct transaction_uses *uses = branch_uses(branch);
    struct api_submit submit = {.cookie = is_the_request ? branch->cookie : 0,
                                .op = API_OP_SEND,
                                .flow = outcome->hop.flow,
                                .flags = is_the_request ? outcome->hop.flags & API_MAY_FRAGMENT
                                                        : API_MAY_FRAGMENT,
                                .mtu = outcome->mtu};

    if (!is_reliable(branch)) {
        link_submit(uses->link, &submit, text);
        return;
    }
    uses->sent(uses->watcher, &outcome->hop.flow, outcome->limit, text);
    streams_send(uses->streams, &outcome->hop, text, &branch->context->facts.source,
                 is_the_request ? &branch->waiter : NULL);
}

static void start_resending(struct branch *branch, enum resending over_udp, deferred_fn *fire)
{
    resend_timer_start(&branch->resend, branch_uses(branch)->runtime->base,
                       is_reliable(branch) ? RESEND_NEVER : over_udp,
                       branch_config(branch)->timers.transaction, fire, branch);
}

static bool hides_identity(const struct config *config)
{
    for (guint i = 0; i < config->interfaces->len; i++)
        if (INTERFACE(config, i)->asserts_identity)
            return true;
    return false;
}

static void transmit_cancel(struct branch *branch)
{
    const struct context *context = branch->context;
    struct cancel_cause cause = {kept(context->cancel), hides_identity(branch_config(branch)),
                                 context->answered_by};
    struct message invite;

    context_request(context, &invite);
    g_autoptr(GString) cancel =
        cancel_build(kept(branch->sent), &invite.msg, &cause, branch->outcome.limit);
    transmit(branch, text_of(cancel), false);
}

/* The INVITE has a deadline of its own. */
static void resend_cancel(void *argument)
{
    struct branch *branch = argument;

    if (resend_timer_go_on(&branch->resend, branch_uses(branch)->runtime->base))
        transmit_cancel(branch);
}

static void send_cancel(struct branch *branch, deferred_fn *if_unanswered)
{
    branch->must_cancel = branch->has_cancelled = true;
    expiry_stop(&branch->timer_c);
    transmit_cancel(branch);
    if (!is_reliable(branch))
        start_resending(branch, RESEND_UP_TO_T2, resend_cancel);
    if (if_unanswered)
        branch_set_deadline(branch, branch_config(branch)->timers.transaction, if_unanswered);
}

static void terminate(void *branch)
{
    branch_reply(branch, 487);
}

void client_cancel(struct branch *branch)
{
    if (branch->state < BRANCH_CALLING)
        terminate(branch);
    else if (branch->state == BRANCH_PROCEEDING && !branch->must_cancel)
        send_cancel(branch, terminate);
    /* RFC 3261 §9.1: until the INVITE has had a response, the CANCEL waits. */
    branch->must_cancel = true;
}

void client_on_timer_c(struct expiry *timer_c)
{
    send_cancel(OWNER_OF(timer_c, struct branch, timer_c), branch_time_out);
}

static bool server_has_invite(const struct branch *branch)
{
    return branch->state == BRANCH_PROCEEDING && branch->context->invite;
}

/* An INVITE that the server has is cancelled, in case that is only slow. */
static void abandon_server(struct branch *branch)
{
    bool has_it = server_has_invite(branch);

    branch->abandoned = true;
    branch_fail_over(branch);
    if (has_it)
        send_cancel(branch, NULL);
}

/* With no other server to try, it waits for as long as any request does. */
static void on_no_response(void *argument)
{
    struct branch *branch = argument;

    if (branch_may_fail_over(branch))
        abandon_server(branch);
    note_health(branch, API_SERVER_SILENT);
}

void client_on_server_lost(struct branch *branch, const struct sip_flow *flow, bool is_down)
{
    bool waits = branch->state == BRANCH_CALLING ||
                 (is_down && branch->state == BRANCH_PROCEEDING && !branch->rings);

    if (waits && sip_same_peer(&branch->outcome.hop.flow, flow) && branch_may_fail_over(branch))
        abandon_server(branch);
}

void client_on_unreachable(struct branch *branch, enum verdict why)
{
    const struct outcome *outcome = &branch->outcome;
    bool never_arrived = branch->state != BRANCH_PROCEEDING;
    bool was_remedy = outcome->remedy == SIP_REMEDY_TCP;

    if (branch->must_cancel) {
        terminate(branch);
    } else if (never_arrived && was_remedy && why == VERDICT_CONNECTION_FAILED) {
        branch->tried |= API_TRIED(SIP_REMEDY_TCP);
        branch->refused_tcp = true;
        branch_ask(branch);
    } else if (branch_may_fail_over(branch)) {
        abandon_server(branch);
    } else if (never_arrived && branch->flags & API_VIA_CSS && why != VERDICT_TIMEOUT) {
        indirect_give_up(branch);
    } else {
        bool phone_is_gone = why == VERDICT_CONNECTION_FAILED && outcome->hop.flags & API_TO_PHONE;
        /* It may still be ringing, and be reached on a new connection. */
        if (server_has_invite(branch))
            send_cancel(branch, NULL);
        /* Or it may yet ring, and is cancelled then. */
        branch->abandoned = never_arrived && branch->context->invite;
        branch_refuse(branch, phone_is_gone ? VERDICT_FLOW_FAILED : why);
    }
    if (why != VERDICT_TIMEOUT && !was_remedy)
        note_health(branch, API_SERVER_UNREACHABLE);
}

static void give_up_connection(void *branch)
{
    client_on_unreachable(branch, VERDICT_CONNECTION_FAILED);
}

static void on_later_connection_lost(struct stream_waiter *waiter, enum stream_loss how)
{
    /* It has shown that it goes on after closing one. */
    if (how != STREAM_CLOSED)
        client_on_connection_lost(waiter, how);
}

void client_follow_connection(struct branch *branch, struct list *waiters)
{
    if (branch->state != BRANCH_PROCEEDING || !is_reliable(branch) ||
        is_listed(&branch->waiter.link))
        return;
    branch->waiter.lost = on_later_connection_lost;
    list_append(waiters, &branch->waiter.link);
}

void client_on_connection_lost(struct stream_waiter *waiter, enum stream_loss how)
{
    struct branch *branch = OWNER_OF(waiter, struct branch, waiter);

    /* A server is not down for closing a connection in good order, nor for our lack of room. */
    if (how != STREAM_FAILED)
        branch->outcome.hop.flags &= ~API_WATCHED;
    /* RFC 3261 §18.2.2: it has the request, and may go on over a connection of its own. */
    if (how == STREAM_CLOSED && branch->state == BRANCH_PROCEEDING)
        branch_set_deadline(branch, branch_config(branch)->timers.failover, give_up_connection);
    else
        give_up_connection(branch);
}

void client_on_silence(struct branch *branch)
{
    if (branch->state == BRANCH_PROCEEDING)
        branch_time_out(branch);
    else
        client_on_unreachable(branch, VERDICT_TIMEOUT);
}

static void resend_request(void *argument)
{
    struct branch *branch = argument;

    if (resend_timer_go_on(&branch->resend, branch_uses(branch)->runtime->base))
        transmit(branch, kept(branch->sent), true);
    else
        client_on_silence(branch);
}

static void begin_calling(struct branch *branch, const struct sip_msg *sent)
{
    client_forget_via(branch);
    branch->via = via_key(sent->via.branch);
    g_hash_table_add(branch->context->transactions->vias, &branch->via);
    branch->state = BRANCH_CALLING;
    branch->waiter.lost = client_on_connection_lost;
    start_resending(branch, branch->context->invite ? RESEND_DOUBLING : RESEND_UP_TO_T2,
                    resend_request);
}

void client_send(void *argument)
{
    struct branch *branch = argument;
    struct sip_msg sent;

    sip_parse(kept(branch->sent), &sent);
    begin_calling(branch, &sent);
    if (branch->outcome.server)
        branch_set_deadline(
            branch, api_patience(branch_config(branch)->timers.failover, branch->context->invite),
            on_no_response);
    else
        timer_stop(&branch->deadline);
    transmit(branch, sent.text, true);
    if (is_reliable(branch))
        client_trim(branch, &sent);
}

static void proceed(struct branch *branch, unsigned status)
{
    struct context *context = branch->context;
    bool first = branch->state == BRANCH_CALLING;

    branch->state = BRANCH_PROCEEDING;
    branch->rings |= status > 100;
    if (!branch->has_cancelled)
        timer_stop(&branch->deadline);
    if (!context->invite) {
        resend_timer_slow_down(&branch->resend);
        return;
    }
    if (first) {
        resend_timer_stop(&branch->resend);
        client_trim(branch, NULL);
        context_trim(context);
    }
    if (branch->rings)
        branch_forget_cookie(branch);
    if (branch->must_cancel && first)
        send_cancel(branch, terminate);
    else if (!branch->must_cancel && (first || status > 100))
        expiry_start(&branch->timer_c, &context->transactions->ringing,
                     branch_config(branch)->timers.timer_c);
}

void client_take_over(struct branch *branch, const struct sip_msg *sent, unsigned status,
                      struct stream_waiter *waiter)
{
    branch_keep(branch, &branch->sent, sent->text);
    begin_calling(branch, sent);
    client_trim(branch, sent);
    if (is_listed(&waiter->link))
        list_append(&waiter->link, &branch->waiter.link);
    if (status)
        proceed(branch, status);
}

static void on_late_response(struct branch *branch, const struct sip_msg *response)
{
    struct context *context = branch->context;
    bool was_open = branch->abandoned;

    if (response->status >= 200) {
        branch->abandoned = false;
        resend_timer_stop(&branch->resend);
    }
    if (response->status / 100 == 2 && (context->invite || was_open)) {
        context_relay(context, indirect_map_back(branch, response));
        context_cancel(context, STR_NONE);
    } else if (response->status < 200 && was_open && context->invite && !branch->has_cancelled) {
        send_cancel(branch, NULL);
    }
    if (was_open && response->status > 100 && response->status != 503)
        note_health(branch, API_SERVER_ANSWERS);
}

void client_on_response(struct branch *branch, const struct sip_msg *response)
{
    struct context *context = branch->context;
    unsigned status = response->status;

    if (response->method == SIP_CANCEL) {
        if (branch->has_cancelled && status >= 200)
            resend_timer_stop(&branch->resend);
        return;
    }
    /* It may come from a stateless hop, which retransmits nothing; and it may come late. */
    if (status == SIP_TRACE) {
        if (branch->state == BRANCH_CALLING)
            pacing_leave(branch);
        context_relay(context, indirect_map_back(branch, response));
        return;
    }
    if (context->invite && status >= 300 && branch->state >= BRANCH_CALLING) {
        client_trim(branch, NULL);
        g_autoptr(GString) ack = ack_build(kept(branch->sent), response);
        transmit(branch, text_of(ack), false);
    }
    if (branch->state != BRANCH_CALLING && branch->state != BRANCH_PROCEEDING) {
        on_late_response(branch, response);
        return;
    }
    pacing_leave(branch);
    if (status > 100)
        note_health(branch, status == 503 ? API_SERVER_REFUSES : API_SERVER_ANSWERS);
    if (status < 200) {
        proceed(branch, status);
        if (status > 100)
            context_relay(context, indirect_map_back(branch, response));
    } else if (status == 503 && branch_may_fail_over(branch)) {
        branch_fail_over(branch);
    } else if (!indirect_on_failure(branch, response)) {
        branch_end(branch, indirect_map_back(branch, response));
    }
}
/* NOLINTEND(misc-no-recursion) */

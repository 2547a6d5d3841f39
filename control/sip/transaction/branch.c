/* NOLINTBEGIN(misc-no-recursion): ending one branch may cancel its siblings, once */
#include "control/sip/transaction/branch.h"

#include "control/sip/css/wrap.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/refusal.h"
#include "control/sip/transaction/client.h"
#include "control/sip/transaction/delivery.h"
#include "control/sip/transaction/indirect.h"
#include "control/sip/transaction/pacing.h"

struct branch_ticket {
    const struct transactions *transactions;
    uint64_t cookie;
};

struct branch *branch_by_cookie(const struct transactions *transactions, uint64_t cookie)
{
    uint64_t *found = g_hash_table_lookup(transactions->cookies, &cookie);
    return found ? OWNER_OF(found, struct branch, cookie) : NULL;
}

struct branch_ticket *branch_ticket(const struct branch *branch)
{
    struct branch_ticket ticket = {branch->context->transactions, branch->cookie};
    return g_memdup2(&ticket, sizeof(ticket));
}

struct branch *branch_redeem(struct branch_ticket *ticket)
{
    struct branch *branch = branch_by_cookie(ticket->transactions, ticket->cookie);
    g_free(ticket);
    return branch;
}

struct outcome outcome_of(const struct api_report *report)
{
    struct outcome outcome = {stream_hop_of(report), report->binding, report->mtu,
                              report->measure.limit, report->server,  report->remedy};

    outcome.hop.host =
        report->next_hop.transport == SIP_TLS ? g_ref_string_new_intern(report->name.host) : NULL;
    return outcome;
}

void outcome_clear(struct outcome *outcome)
{
    if (outcome->hop.host)
        g_ref_string_release((char *)outcome->hop.host);
    outcome->hop.host = NULL;
}

struct branch *branch_new(struct context *context, uint32_t binding)
{
    struct branch *branch = g_new0(struct branch, 1);
    struct branch **end = &context->branches;

    branch->context = context;
    branch->binding = binding;
    branch->flags = context->facts.flags & API_PROOFS;
    while (*end)
        end = &(*end)->next;
    *end = branch;
    context->pending++;
    claim_grow(&context->claim, BRANCH_FOOTPRINT);
    return branch;
}

static void promise(struct branch *branch, size_t size)
{
    claim_grow(&branch->context->claim, (ssize_t)size - (ssize_t)branch->promised);
    branch->promised = (uint32_t)size;
}

void branch_forget_cookie(struct branch *branch)
{
    if (branch->cookie)
        g_hash_table_remove(branch->context->transactions->cookies, &branch->cookie);
    branch->cookie = 0;
    promise(branch, 0);
}

/* Whatever it was waiting for, it no longer is. */
static void abandon_step(struct branch *branch)
{
    branch_forget_cookie(branch);
    timer_stop(&branch->deadline);
    client_stop(branch);
    pacing_leave(branch);
}

void branch_free(struct branch *branch)
{
    abandon_step(branch);
    client_forget_via(branch);
    outcome_clear(&branch->outcome);
    wrapped_free(branch->unstored);
    delivery_free(branch);
    g_free(branch->request);
    g_free(branch->sent);
    g_free(branch->refusal);
    g_free(branch);
}

void branch_end(struct branch *branch, struct answer answer)
{
    abandon_step(branch);
    branch->state = BRANCH_DONE;
    delivery_on_end(branch, &answer);
    branch_keep(branch, &branch->request, STR_NONE);
    g_clear_pointer(&branch->unstored, wrapped_free);
    client_trim(branch, NULL);
    context_branch_ended(branch->context, answer);
}

void branch_reply(struct branch *branch, unsigned status)
{
    struct message request;

    context_request(branch->context, &request);
    branch_end(branch,
               (struct answer){message_build_reply(&request, status, STR_NONE), status, true});
}

void branch_refuse(struct branch *branch, enum verdict verdict)
{
    struct message request;

    context_request(branch->context, &request);
    branch_end(branch,
               (struct answer){message_build_refusal(&request, verdict, &branch->outcome.hop.flow),
                               verdicts[verdict].status, true});
}

void branch_time_out(void *branch)
{
    branch_refuse(branch, VERDICT_TIMEOUT);
}

void branch_set_deadline(struct branch *branch, uint32_t seconds, deferred_fn *fire)
{
    timer_start(&branch->deadline, branch_uses(branch)->runtime->base, seconds * 1000ULL, fire,
                branch);
}

static void begin_step(struct branch *branch, enum branch_state state)
{
    struct transactions *transactions = branch->context->transactions;

    abandon_step(branch);
    branch->state = state;
    promise(branch, STEP_FOOTPRINT);
    branch->cookie = ++transactions->next_cookie;
    g_hash_table_add(transactions->cookies, &branch->cookie);
    branch_set_deadline(branch, branch_config(branch)->timers.transaction, branch_time_out);
}

void branch_adopt(struct branch *branch, struct branch *other)
{
    begin_step(branch, BRANCH_WAITING);
    branch->outcome = other->outcome;
    other->outcome.hop.host = NULL;
    branch_keep(branch, &branch->sent, kept(other->sent));
    branch_proceed(branch);
}

void branch_ask(struct branch *branch)
{
    struct context *context = branch->context;
    struct str text = kept(branch->request ? branch->request : context->request);
    struct message original;

    begin_step(branch, BRANCH_ASKING);
    promise(branch, STEP_FOOTPRINT + text.len + (branch->unstored ? context->request->len : 0));
    struct api_submit submit = {.cookie = branch->cookie,
                                .op = API_OP_BRANCH,
                                .flow = context->facts.source,
                                .tried = branch->tried,
                                .flags = branch->flags,
                                .binding = branch->binding,
                                .excess = branch->excess};
    delivery_aim(branch, &submit);
    memcpy(submit.failed, branch->failed, sizeof(submit.failed));
    if (branch->request) {
        context_request(context, &original);
        submit.offer = sdp_rate_of(&original.msg, &branch_config(branch)->default_rates);
    }
    link_submit(branch_uses(branch)->link, &submit, text);
    branch->flags &= ~API_RESOLVED;
}

bool branch_may_ask_again(const struct branch *branch)
{
    return branch->state < BRANCH_PROCEEDING ||
           (branch->state == BRANCH_PROCEEDING &&
            (!branch->context->invite || branch_may_fail_over(branch)));
}

static void on_resolved(void *ticket)
{
    struct branch *branch = branch_redeem(ticket);

    if (branch) {
        branch->flags |= API_RESOLVED;
        branch_ask(branch);
    }
}

static void resolve(struct branch *branch, const struct api_name *name)
{
    struct branch_ticket *ticket = branch_ticket(branch);

    if (!resolver_ask(branch_uses(branch)->resolver, name, on_resolved, ticket)) {
        g_free(ticket);
        branch_refuse(branch, VERDICT_CONTROL_BUSY);
    }
}

bool branch_may_fail_over(const struct branch *branch)
{
    return branch->outcome.hop.flags & API_HAS_SPARE && !branch->failed[API_MAX_FAILOVERS - 1] &&
           !branch->must_cancel && !context_is_answered(branch->context);
}

/* RFC 3263 §4.3. It takes a new branch, since this one must still know a late response. */
void branch_fail_over(struct branch *branch)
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

/* The worker has counted it, but could not know whether it would be the last word. */
static void pass_refusal(struct branch *branch, const struct api_report *outcome, struct str reply)
{
    struct message request;

    context_request(branch->context, &request);
    refusal_note(request.runtime,
                 &(struct refusal){outcome->verdict, outcome->status, &request.report.source,
                                   &request.msg, .why = outcome->why, .measure = outcome->measure});
    branch_end(branch, (struct answer){text_copy(reply), outcome->status, true});
}

struct sip_departure branch_departure(const struct branch *branch, bool answer_is_own)
{
    struct sip_departure departure = {0};

    if (branch && branch->via)
        departure = sip_departure_to(&branch->outcome.hop.flow, branch->outcome.size);
    departure.answerer = answer_is_own ? SIP_ANSWERED_HERE : SIP_ANSWERED_BEYOND;
    return departure;
}

void branch_on_outcome(struct branch *branch, const struct api_report *outcome, struct str text)
{
    if (branch->state == BRANCH_PROCEEDING)
        return;
    /* What was measured before cannot be sent now: most likely the path MTU has fallen. */
    if (branch->state != BRANCH_ASKING) {
        if (outcome->verdict == VERDICT_TOO_LARGE)
            branch_ask(branch);
        else
            client_on_unreachable(branch, VERDICT_NO_ROUTE);
        return;
    }
    branch->state = BRANCH_WAITING;
    outcome_clear(&branch->outcome);
    branch->outcome = outcome_of(outcome);
    bool sendable = text.len && !outcome->status;
    if (sendable) {
        promise(branch, STEP_FOOTPRINT);
        branch_keep(branch, &branch->sent, text);
        branch->outcome.size = (uint32_t)text.len;
        branch->is_basis = false;
    }

    if (outcome->verdict == VERDICT_TO_RESOLVER)
        resolve(branch, &outcome->name);
    else if (indirect_on_outcome(branch, outcome, sendable))
        return;
    else if (sendable)
        branch_proceed(branch);
    else if (outcome->verdict == VERDICT_TOO_LARGE && branch->refused_tcp &&
             branch_may_fail_over(branch))
        branch_fail_over(branch);
    else if (outcome->status)
        pass_refusal(branch, outcome, text);
    else
        branch_refuse(branch, VERDICT_CONTROL_BUSY);
}

void branch_proceed(struct branch *branch)
{
    if (!(branch->outcome.hop.flags & API_PACED)) {
        client_send(branch);
        return;
    }
    /* Longer than a transaction, or it could never outwait one that is not answered. */
    branch_set_deadline(branch, branch_config(branch)->timers.timer_c, branch_time_out);
    if (!pacing_enter(branch))
        branch_refuse(branch, VERDICT_PACING_FULL);
}
/* NOLINTEND(misc-no-recursion) */

#include "control/sip/css/css.h"
#include "control/sip/registrar/moves.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/branch.h"
#include "control/sip/transaction/pacing.h"
#include "control/sip/trunk/health.h"

#define MAX_BYTES (512UL << 20)
#define ENOUGH_BODIES 256 /* for the content store: a fraction of a second of work */

static struct branch *branch_by_via(const struct transactions *transactions,
                                    const struct sip_via *via)
{
    g_autofree char *key = text_dup(via->branch);
    return g_hash_table_lookup(transactions->vias, key);
}

/* RFC 5393 §4.2: one of our own branches has come back for the same Request-URI. */
static bool has_looped(const struct transactions *transactions, const struct sip_msg *request)
{
    struct sip_values values = sip_values_of(request, SIP_H_VIA);
    struct sip_via via;

    for (struct str value; sip_next_value(&values, &value);) {
        const struct branch *branch =
            sip_parse_via(value, &via) ? branch_by_via(transactions, &via) : NULL;
        const struct message *earlier = branch ? branch->context->request : NULL;
        if (earlier && str_eq(earlier->msg.uri.text, request->uri.text) &&
            str_eq(sip_value(&earlier->msg, SIP_H_ROUTE), sip_value(request, SIP_H_ROUTE)))
            return true;
    }
    return false;
}

/* False if it is refused. Else the request is the context's. */
static bool start(struct transactions *transactions, struct message *request)
{
    const struct api_report *report = &request->report;
    /* Calls that are up have a reserve, so that they can end however many others try to begin. */
    uint64_t eighths = report->class == API_CLASS_ESTABLISHED ? 9 : 8;
    uint64_t most = transactions->uses.runtime->config->limits.transactions;
    bool full = 8ULL * transactions->active.length >= eighths * most ||
                transactions->bytes >= MAX_BYTES / 8 * eighths;

    if (full || has_looped(transactions, &request->msg)) {
        message_refuse(request, full ? VERDICT_TRANSACTIONS_FULL : VERDICT_LOOP);
        return false;
    }
    struct context *context = context_new(transactions, request, true);
    if (!report->target_count)
        branch_ask(branch_new(context, 0));
    for (uint32_t i = 0; i < report->target_count; i++)
        branch_ask(branch_new(context, report->targets[i]));
    return true;
}

/* True if the request has been taken. */
static bool take_request(struct transactions *transactions, struct message *request)
{
    enum sip_method method = request->msg.method;
    bool follows = is_ack_or_cancel(&request->msg);
    uint64_t key =
        context_key(&request->report, follows ? STR("INVITE") : request->msg.method_name);
    struct context *context = g_hash_table_lookup(transactions->contexts, &key);

    if (!context && !follows)
        return start(transactions, request);
    if (context && method == SIP_CANCEL) {
        message_reply(request, 200, STR_NONE);
        context_cancel(context);
    } else if (!context || !context_absorb(context, method == SIP_ACK)) {
        message_resubmit(request, API_STATELESS);
    }
    return false;
}

static void take(void *argument, struct message *message)
{
    struct transactions *transactions = argument;

    if (message->msg.is_request) {
        if (take_request(transactions, message))
            return;
    } else {
        struct branch *branch = branch_by_via(transactions, &message->msg.via);
        moves_make(transactions->uses.registrar, &message->report);
        if (branch)
            branch_on_response(branch, &message->msg);
        else
            message_resubmit(message, API_STATELESS);
    }
    g_free(message);
}

static bool on_divert(void *argument, const struct api_record *record)
{
    struct transactions *transactions = argument;
    struct message *message =
        message_of(transactions->uses.runtime, transactions->uses.link, record);

    if (message)
        take(transactions, message);
    return true;
}

static struct branch *branch_by_cookie(const struct transactions *transactions, uint64_t cookie)
{
    return g_hash_table_lookup(transactions->cookies, &cookie);
}

static bool on_outcome(void *transactions, const struct api_record *record)
{
    const struct api_report *outcome = record->data;
    struct branch *branch = branch_by_cookie(transactions, outcome->cookie);

    if (branch)
        branch_on_outcome(branch, outcome, API_TEXT(record, struct api_report));
    return branch;
}

static void on_stream_failure(void *transactions, uint64_t cookie)
{
    struct branch *branch = branch_by_cookie(transactions, cookie);
    if (branch)
        branch_on_unreachable(branch, VERDICT_CONNECTION_FAILED);
}

/* The branches are listed first, since failing over makes more of them and may end contexts. */
static void on_server_lost(void *argument, const struct sip_flow *flow, bool is_down)
{
    struct transactions *transactions = argument;
    g_autoptr(GArray) cookies = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    GHashTableIter each;
    struct branch *branch;

    for (g_hash_table_iter_init(&each, transactions->cookies);
         g_hash_table_iter_next(&each, NULL, (void **)&branch);)
        if (sip_same_peer(&branch->outcome.next_hop, flow))
            g_array_append_val(cookies, branch->cookie);
    for (guint i = 0; i < cookies->len; i++)
        if ((branch = branch_by_cookie(transactions, *ITEM(cookies, uint64_t, i))))
            branch_on_server_lost(branch, flow, is_down);
}

void transactions_configure(struct transactions *transactions)
{
    transactions->machines.timeout = transactions->uses.runtime->config->timers.transaction;
}

void transactions_resume(struct transactions *transactions)
{
    for (GList *link = transactions->active.head; link; link = link->next) {
        const struct context *context = link->data;
        for (guint i = 0; i < context->branches->len; i++) {
            struct branch *branch = context->branches->pdata[i];
            if (branch->state == BRANCH_ASKING)
                branch_ask(branch);
        }
    }
}

static void deliver(void *transactions, struct message *request, int64_t delivery)
{
    struct branch *branch =
        branch_new(context_new(transactions, request, false), request->report.binding);

    branch->flags |= API_ORIGINATE;
    branch->tried = ONLY_COMPACT;
    branch->delivery = delivery;
    branch_ask(branch);
}

static bool is_busy(const void *argument)
{
    const struct transactions *transactions = argument;
    return transactions->active.length >
           transactions->uses.runtime->config->limits.transactions / 2;
}

uint32_t transactions_full_classes(const struct transactions *transactions)
{
    const struct transaction_uses *uses = &transactions->uses;
    return ((uses->css && uses->css->queued_requests >= ENOUGH_BODIES) ||
            transactions->oversized > uses->runtime->config->limits.transactions / 2)
           << API_CLASS_OVERSIZED;
}

struct transactions *transactions_new(const struct transaction_uses *uses)
{
    struct transactions *transactions = g_new(struct transactions, 1);

    *transactions = (struct transactions){.uses = *uses,
                                          .contexts = g_hash_table_new(g_int64_hash, g_int64_equal),
                                          .cookies = g_hash_table_new(g_int64_hash, g_int64_equal),
                                          .vias = g_hash_table_new(g_str_hash, g_str_equal),
                                          .hops = pacing_new(),
                                          .next_cookie = (uint64_t)g_random_int() << 32};
    state_machines_init(&transactions->machines, uses->runtime->base,
                        uses->runtime->config->timers.transaction);
    link_listen(uses->link, API_DIVERT, on_divert, transactions);
    link_listen(uses->link, API_OUTCOME, on_outcome, transactions);
    streams_on_failure(uses->streams, on_stream_failure, transactions);
    if (uses->health)
        health_listen(uses->health, (struct health_listener){on_server_lost, transactions});
    uses->registrar->forward = take;
    uses->registrar->forwarder = transactions;
    if (uses->css) {
        uses->css->deliver = deliver;
        uses->css->is_busy = is_busy;
        uses->css->sender = transactions;
    }
    return transactions;
}

void transactions_free(struct transactions *transactions)
{
    while (transactions->active.head)
        context_free(transactions->active.head->data);
    while (transactions->lingering.head)
        context_free(transactions->lingering.head->data);
    g_hash_table_unref(transactions->contexts);
    g_hash_table_unref(transactions->cookies);
    g_hash_table_unref(transactions->vias);
    g_hash_table_unref(transactions->hops);
    state_machines_destroy(&transactions->machines);
    g_free(transactions);
}

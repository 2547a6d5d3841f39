#include "control/sip/css/css.h"
#include "control/sip/registrar/moves.h"
#include "control/sip/registrar/registrar.h"
#include "control/sip/transaction/client.h"
#include "control/sip/transaction/delivery.h"
#include "control/sip/transaction/pacing.h"
#include "control/sip/transaction/path_wait.h"
#include "control/sip/transaction/relays.h"
#include "control/sip/trunk/health.h"

#define ENOUGH_BODIES 256 /* for the content store: a fraction of a second of work */

static void on_lingered(struct expiry *place)
{
    context_free(OWNER_OF(place, struct context, place));
}

/* Those that are over give way to new ones. No context may be in use as this is called. */
static void make_room(struct transactions *transactions)
{
    for (struct expiry *oldest; room_is_above(&transactions->room, 3) &&
                                (oldest = expiries_first(&transactions->lingering));)
        on_lingered(oldest);
}

/* RFC 5393 §4.2: one of our own branches has come back for the same Request-URI. */
static bool has_looped(const struct transactions *transactions, const struct sip_msg *request,
                       uint32_t destination)
{
    struct sip_values values = sip_values_of(request, SIP_H_VIA);
    struct sip_via via;

    for (struct str value; sip_next_value(&values, &value);) {
        const struct branch *branch =
            sip_parse_via(value, &via) ? branch_by_via(transactions, via.branch) : NULL;
        if (branch && !branch->context->lingers && branch->context->destination == destination)
            return true;
    }
    return false;
}

static void start(struct transactions *transactions, const struct message *request)
{
    const struct api_report *report = &request->report;
    uint32_t destination = context_destination_of(&request->msg);
    size_t size =
        sizeof(struct context) + request->msg.text.len +
        MAX(report->target_count, 1) * (BRANCH_FOOTPRINT + STEP_FOOTPRINT + request->msg.text.len);

    make_room(transactions);
    bool full = !room_admits(&transactions->room, report, size, true);
    if (full || has_looped(transactions, &request->msg, destination)) {
        message_refuse(request, full ? VERDICT_TRANSACTIONS_FULL : VERDICT_LOOP);
        return;
    }
    struct context *context = context_new(transactions, request, true);
    context->destination = destination;
    if (context->invite)
        context_relay(context,
                      (struct answer){message_build_reply(request, 100, STR_NONE), 100, true});
    if (!report->target_count)
        branch_ask(branch_new(context, 0));
    for (uint32_t i = 0; i < report->target_count; i++)
        branch_ask(branch_new(context, report->targets[i]));
}

static void try_again(void *message)
{
    message_resubmit(message, 0);
    g_free(message);
}

/* If its INVITE is still on its way to becoming a transaction, it comes again behind that. */
static bool waits_for_invite(const struct message *cancel)
{
    struct held_invites *held = link_held_invites(cancel->link);

    if (!held_invites_have(held, cancel->report.transaction))
        return false;
    struct message *copy =
        message_new(cancel->runtime, cancel->link, &cancel->report, cancel->msg.text);
    if (!held_invites_follow(held, cancel->report.transaction, sizeof(*copy) + cancel->msg.text.len,
                             try_again, copy)) {
        message_refuse(cancel, VERDICT_CONTROL_BUSY);
        g_free(copy);
    }
    return true;
}

static void take_request(struct transactions *transactions, const struct message *request)
{
    enum sip_method method = request->msg.method;
    bool follows = is_ack_or_cancel(&request->msg);
    uint64_t key = context_key(request->report.transaction,
                               follows ? STR("INVITE") : request->msg.method_name);
    struct context *context = context_find(transactions, key);

    if (!context && method != SIP_ACK)
        context = relays_promote(transactions->relays, key);
    if (!context && !follows) {
        start(transactions, request);
    } else if (context && method == SIP_CANCEL) {
        message_reply(request, 200, STR_NONE);
        context_cancel(context, request->msg.text);
    } else if (context ? !context_absorb(context, method == SIP_ACK)
                       : method == SIP_ACK || !waits_for_invite(request)) {
        message_resubmit(request, API_STATELESS);
    }
}

static void take(void *argument, struct message *message)
{
    struct transactions *transactions = argument;

    if (message->msg.is_request) {
        take_request(transactions, message);
    } else {
        if (message->report.source.transport == SIP_UDP)
            relays_see_response(transactions->relays, &message->msg);
        struct branch *branch = branch_by_via(transactions, message->msg.via.branch);
        moves_make(transactions->uses.registrar, &message->report);
        if (branch)
            client_on_response(branch, &message->msg);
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

static bool on_outcome(void *transactions, const struct api_record *record)
{
    const struct api_report *outcome = record->data;
    bool not_sent = outcome->flags & API_NOT_SENT;
    struct context *context = not_sent ? context_find(transactions, outcome->cookie) : NULL;
    struct branch *branch = not_sent ? NULL : branch_by_cookie(transactions, outcome->cookie);

    if (context)
        context_on_answer_dropped(context, API_TEXT(record, struct api_report));
    if (branch && outcome->call)
        path_wait_begin(branch, outcome, API_TEXT(record, struct api_report));
    else if (branch)
        branch_on_outcome(branch, outcome, API_TEXT(record, struct api_report));
    return context || branch;
}

static bool on_relayed(void *argument, const struct api_record *record)
{
    struct transactions *transactions = argument;
    const struct api_report *report = record->data;

    if (!(report->flags & API_RELAYED))
        return false;
    make_room(transactions);
    relays_send(transactions->relays, report, API_TEXT(record, struct api_report));
    return true;
}

static bool is_news(const struct branch *branch, unsigned status)
{
    return branch->state == BRANCH_CALLING ||
           (branch->state == BRANCH_PROCEEDING && status > (branch->rings ? 199 : 100));
}

/* A relay's branch does not say that it has since become a transaction. */
static uint32_t on_stream_response(void *argument, const struct sip_msg *response,
                                   struct list *waiters)
{
    struct transactions *transactions = argument;

    bool is_awaited = relays_see_response(transactions->relays, response);
    struct branch *branch = branch_by_via(transactions, response->via.branch);
    if (!branch)
        return is_awaited ? API_AWAITED : 0;
    client_follow_connection(branch, waiters);
    return API_KEPT | (is_news(branch, response->status) ? API_AWAITED : 0);
}

/* Those that have not rung. They are listed first, since acting on one may end or add others. */
static GArray *waiting_cookies(const struct transactions *transactions)
{
    GArray *cookies = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    GHashTableIter each;
    void *cookie;

    for (g_hash_table_iter_init(&each, transactions->cookies);
         g_hash_table_iter_next(&each, &cookie, NULL);)
        g_array_append_vals(cookies, cookie, 1);
    return cookies;
}

static void on_server_lost(void *transactions, const struct sip_flow *flow, bool is_down)
{
    g_autoptr(GArray) cookies = waiting_cookies(transactions);
    struct branch *branch;

    for (guint i = 0; i < cookies->len; i++)
        if ((branch = branch_by_cookie(transactions, *ITEM(cookies, uint64_t, i))))
            client_on_server_lost(branch, flow, is_down);
}

bool transactions_tell_workers(struct transactions *transactions, char **error)
{
    const char *run_dir = transactions->uses.runtime->config->run_dir.text;
    GHashTableIter each;
    void *key;

    kept_invites_close(transactions->kept_invites);
    if (!(transactions->kept_invites = kept_invites_open(run_dir))) {
        *error = g_strdup_printf("cannot map the dataplane's list of kept INVITEs in %s", run_dir);
        return false;
    }
    for (g_hash_table_iter_init(&each, transactions->contexts);
         g_hash_table_iter_next(&each, &key, NULL);)
        context_tell_workers(OWNER_OF(key, struct context, key), true);
    return true;
}

static gint compare_cookies(const void *first, const void *second)
{
    uint64_t a = *(const uint64_t *)first;
    uint64_t b = *(const uint64_t *)second;

    return (a > b) - (a < b);
}

void transactions_resume(struct transactions *transactions)
{
    g_autoptr(GArray) cookies = waiting_cookies(transactions);

    /* In the order in which they were asked. */
    g_array_sort(cookies, compare_cookies);
    for (guint i = 0; i < cookies->len; i++) {
        struct branch *branch = branch_by_cookie(transactions, *ITEM(cookies, uint64_t, i));
        if (branch->state == BRANCH_ASKING)
            branch_ask(branch);
    }
}

static void deliver(void *transactions, struct message *request, int64_t delivery)
{
    make_room(transactions);
    delivery_resume(context_new(transactions, request, false), &request->report, delivery);
    g_free(request);
}

/* They leave the last quarter to calls. */
static unsigned room_for_deliveries(const void *argument)
{
    const struct transactions *transactions = argument;
    const struct room *room = &transactions->room;
    unsigned most = transactions->uses.runtime->config->limits.transactions;

    return most - MIN(most / 4 + room->active[false] + room->active[true], most);
}

uint32_t transactions_full_classes(const struct transactions *transactions)
{
    const struct transaction_uses *uses = &transactions->uses;
    return ((uses->css && uses->css->queued_requests >= ENOUGH_BODIES) ||
            transactions->oversized > uses->runtime->config->limits.transactions / 2)
           << API_CLASS_OVERSIZED;
}

struct transactions_usage transactions_usage(const struct transactions *transactions)
{
    const struct room *room = &transactions->room;

    return (struct transactions_usage){(uint64_t)room->active[false] + room->active[true],
                                       relays_count(transactions->relays), room_bytes(room)};
}

struct transactions *transactions_new(const struct transaction_uses *uses)
{
    struct transactions *transactions = g_new(struct transactions, 1);

    *transactions = (struct transactions){.uses = *uses,
                                          .contexts = g_hash_table_new(g_int64_hash, g_int64_equal),
                                          .cookies = g_hash_table_new(g_int64_hash, g_int64_equal),
                                          .vias = g_hash_table_new(g_int64_hash, g_int64_equal),
                                          .hops = pacing_new(),
                                          .devices = delivery_devices_new(),
                                          .next_cookie = (uint64_t)g_random_int() << 32};
    room_init(&transactions->room, uses->runtime);
    list_init(&transactions->active);
    expiries_init(&transactions->lingering, uses->runtime->base, on_lingered);
    expiries_init(&transactions->ringing, uses->runtime->base, client_on_timer_c);
    transactions->relays = relays_new(transactions);
    link_listen(uses->link, API_DIVERT, on_divert, transactions);
    link_listen(uses->link, API_OUTCOME, on_outcome, transactions);
    link_listen(uses->link, API_STREAM, on_relayed, transactions);
    streams_on_response(uses->streams, on_stream_response, transactions);
    if (uses->health)
        health_listen(uses->health, (struct health_listener){on_server_lost, transactions});
    uses->registrar->forward = take;
    uses->registrar->forwarder = uses->registrar->watcher = transactions;
    uses->registrar->changed = delivery_on_bindings;
    if (uses->css) {
        uses->css->deliver = deliver;
        uses->css->room = room_for_deliveries;
        uses->css->sender = transactions;
    }
    return transactions;
}

void transactions_free(struct transactions *transactions)
{
    streams_on_response(transactions->uses.streams, NULL, NULL);
    relays_free(transactions->relays);
    for (struct list *first; (first = list_first(&transactions->active));)
        context_free(OWNER_OF(first, struct context, place.link));
    for (struct expiry *first; (first = expiries_first(&transactions->lingering));)
        on_lingered(first);
    expiries_clear(&transactions->lingering);
    expiries_clear(&transactions->ringing);
    room_clear(&transactions->room);
    kept_invites_close(transactions->kept_invites);
    g_hash_table_unref(transactions->contexts);
    g_hash_table_unref(transactions->cookies);
    g_hash_table_unref(transactions->vias);
    g_hash_table_unref(transactions->hops);
    g_hash_table_unref(transactions->devices);
    g_free(transactions);
}

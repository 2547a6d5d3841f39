#include "control/sip/transaction/relays.h"

#include "control/base/hash.h"
#include "control/sip/transaction/cancel_ack.h"
#include "control/sip/transaction/client.h"
#include "control/sip/trunk/health.h"
#include "dataplane/sip/padded.h"
#include "dataplane/sip/recognise.h"
#include "dataplane/sip/trace.h"

#define ACCEPTED_SLOTS 65536
/* A response can grow this much as its Record-Route values are rewritten. */
#define RESPONSE_GROWTH 512

struct relays {
    struct transactions *transactions;
    GHashTable *by_via;
    GHashTable *by_key; /* the INVITEs */
    struct expiries waiting, ringing;
    /* The latest INVITEs to get a 2xx, by `via`. To forget one early only lets a copy through. */
    struct accepted {
        uint32_t via;
        ticks_t until;
    } accepted[ACCEPTED_SLOTS];
};

struct relay {
    struct relays *relays;
    uint64_t via, key;
    struct claim claim;
    struct expiry expiry;
    struct stream_waiter waiter;
    struct request_facts facts;
    struct outcome outcome;
    uint32_t echo, safe_size;
    uint16_t status; /* the highest provisional one */
    bool may_be_repeated;
    uint8_t method;
    uint32_t len;
    char head[]; /* as it was sent, with only what a reply, a CANCEL and an ACK need */
};

/* A CANCEL has its INVITE's branch. */
static uint64_t via_of(const struct sip_msg *msg)
{
    return via_key(msg->via.branch) ^ (msg->method == SIP_CANCEL);
}

/* A digest of what a response must echo for a worker to take it. */
static uint32_t echo_of(const struct sip_msg *msg)
{
    struct sip_via sender;
    struct sip_flow back = {0};

    if (!sip_read_second_via(msg, &sender) || !sip_via_stamped_flow(&sender, SIP_TCP, &back))
        return 0;
    return (uint32_t)keyed_hash(keyed_hash(msg->cseq | (uint64_t)back.port << 32, msg->call_id),
                                (struct str){(const char *)&back.remote, sizeof(back.remote)});
}

/* It came over UDP to a proxy before us, which if it is stateless passes on retransmissions. */
static bool may_be_repeated(const struct sip_msg *sent)
{
    struct sip_values values = sip_values_of(sent, SIP_H_VIA);
    struct sip_via via;
    unsigned seen = 0;

    /* The first is ours, and the second the sender's. */
    for (struct str value; sip_next_value(&values, &value);)
        if (++seen > 2 && sip_parse_via(value, &via) && via.transport == SIP_UDP)
            return true;
    return false;
}

static struct accepted *accepted_slot(struct relays *relays, uint64_t via)
{
    return &relays->accepted[(via >> 32) % ACCEPTED_SLOTS];
}

static void relay_free(struct relay *relay)
{
    GHashTable *by_key = relay->relays->by_key;

    g_hash_table_remove(relay->relays->by_via, &relay->via);
    if (relay->method == SIP_INVITE && g_hash_table_lookup(by_key, &relay->key) == &relay->key)
        g_hash_table_remove(by_key, &relay->key);
    expiry_stop(&relay->expiry);
    stream_waiter_stop(&relay->waiter);
    outcome_clear(&relay->outcome);
    claim_close(&relay->claim);
    g_free(relay);
}

/* The request as its sender knows it. The text is the caller's to free, after the message. */
static GString *restore(struct message *request, const struct transactions *transactions,
                        const struct request_facts *facts, const struct sip_msg *sent)
{
    struct str ours = sip_values_before(sent, sent->first[SIP_H_VIA], sent->via.rest);
    GString *text = text_copy(str_range(sent->text.p, ours.p));

    append(text, str_range(str_end(ours), str_end(sent->text)));
    request_restore(request, transactions, facts, text_of(text));
    return text;
}

static void refuse(const struct transactions *transactions, const struct request_facts *facts,
                   struct str sent, enum verdict verdict)
{
    struct message request;
    struct sip_msg msg;

    sip_parse(sent, &msg);
    GString *text = restore(&request, transactions, facts, &msg);
    message_refuse(&request, verdict);
    text_free(text);
}

/* It frees the relay. */
static struct branch *promote(struct relay *relay)
{
    struct transactions *transactions = relay->relays->transactions;
    struct message request;
    struct sip_msg sent;

    sip_parse((struct str){relay->head, relay->len}, &sent);
    GString *text = restore(&request, transactions, &relay->facts, &sent);
    /* A copy that was sent elsewhere may have become one already. */
    bool is_first = !context_find(transactions, relay->key);
    struct branch *branch = branch_new(context_new(transactions, &request, is_first), 0);
    branch->outcome = relay->outcome;
    relay->outcome.hop.host = NULL;
    client_take_over(branch, &sent, relay->status, &relay->waiter);
    relay_free(relay);
    text_free(text);
    return branch;
}

/* A CANCEL that matched nothing here is only answered. */
static bool ends_cancel(struct relay *relay, enum verdict why)
{
    if (relay->method != SIP_CANCEL)
        return false;
    refuse(relay->relays->transactions, &relay->facts, (struct str){relay->head, relay->len}, why);
    relay_free(relay);
    return true;
}

static void on_connection_lost(struct stream_waiter *waiter, enum stream_loss how)
{
    struct relay *relay = OWNER_OF(waiter, struct relay, waiter);

    if (!ends_cancel(relay, VERDICT_CONNECTION_FAILED))
        client_on_connection_lost(&promote(relay)->waiter, how);
}

static void note_health(const struct relay *relay, enum api_health seen)
{
    struct health *health = relay->relays->transactions->uses.health;

    if (relay->outcome.hop.flags & API_WATCHED && health)
        health_note(health, &relay->outcome.hop.flow, seen);
}

static void on_silence(struct expiry *expiry)
{
    struct relay *relay = OWNER_OF(expiry, struct relay, expiry);

    if (!relay->status)
        note_health(relay, API_SERVER_SILENT);
    if (!ends_cancel(relay, VERDICT_TIMEOUT))
        client_on_silence(promote(relay));
}

static void on_timer_c(struct expiry *expiry)
{
    client_on_timer_c(&promote(OWNER_OF(expiry, struct relay, expiry))->timer_c);
}

/*
 * A relay cannot be refused the transaction that it may become, so it is charged for the larger of
 * the two. In that, the Request-URI stands twice.
 */
static size_t footprint(const struct sip_msg *sent, size_t head_len)
{
    size_t as_transaction = sizeof(struct context) + BRANCH_FOOTPRINT + 2UL * BLOCK_OVERHEAD +
                            TIMER_FOOTPRINT + sent->uri.text.len;

    return MAX(sizeof(struct relay) + RECORD_OVERHEAD, as_transaction) + head_len;
}

static struct relay *relay_new(struct relays *relays, const struct api_report *report,
                               const struct sip_msg *sent, struct str head)
{
    struct transactions *transactions = relays->transactions;
    struct relay *relay = g_malloc(sizeof(*relay) + head.len);

    *relay = (struct relay){.relays = relays,
                            .via = via_of(sent),
                            .key = context_key(report->transaction, sent->method_name),
                            .waiter.lost = on_connection_lost,
                            .facts = request_facts_of(report),
                            .outcome = outcome_of(report),
                            .echo = echo_of(sent),
                            .safe_size = report->safe_size,
                            .may_be_repeated = may_be_repeated(sent),
                            .method = sent->method,
                            .len = (uint32_t)head.len};
    memcpy(relay->head, head.p, head.len);
    claim_open(&relay->claim, &transactions->room, report, footprint(sent, head.len));
    g_hash_table_add(relays->by_via, &relay->via);
    if (relay->method == SIP_INVITE)
        g_hash_table_add(relays->by_key, &relay->key);
    expiry_start(&relay->expiry, &relays->waiting,
                 transactions->uses.runtime->config->timers.transaction);
    return relay;
}

/* Whether it is a copy of one that is, or was just now, on its way. */
static bool absorbs(struct relays *relays, const struct api_report *report,
                    const struct sip_msg *sent)
{
    uint64_t key = context_key(report->transaction, sent->method_name);
    uint64_t via = via_of(sent);
    const struct accepted *accepted = accepted_slot(relays, via);
    struct context *context = context_find(relays->transactions, key);

    /* A transaction tells the sender to stop. */
    if (!context && sent->method == SIP_INVITE && g_hash_table_contains(relays->by_via, &via))
        context = relays_promote(relays, key);
    if (context)
        context_absorb(context, false);
    return context || g_hash_table_contains(relays->by_via, &via) ||
           (sent->method == SIP_INVITE && accepted->via == (uint32_t)via &&
            ticks_now() < accepted->until);
}

void relays_send(struct relays *relays, const struct api_report *report, struct str text)
{
    struct transactions *transactions = relays->transactions;
    struct stream_hop hop = stream_hop_of(report);
    struct sip_msg sent;

    if (sip_parse_padded(text, &sent) != SIP_WELL_FORMED) {
        streams_send(transactions->uses.streams, &hop, text, &report->source, NULL);
        return;
    }
    if (absorbs(relays, report, &sent))
        return;
    g_autoptr(GString) head = head_with_only(&sent, ECHOED_HEADERS | SIP_BIT(SIP_H_ROUTE));
    if (room_admits(&transactions->room, report, footprint(&sent, head->len), false)) {
        streams_send(transactions->uses.streams, &hop, text, &report->source,
                     &relay_new(relays, report, &sent, text_of(head))->waiter);
    } else {
        struct request_facts facts = request_facts_of(report);
        refuse(transactions, &facts, text_of(head), VERDICT_TRANSACTIONS_FULL);
    }
}

struct context *relays_promote(struct relays *relays, uint64_t key)
{
    uint64_t *found = g_hash_table_lookup(relays->by_key, &key);
    return found ? promote(OWNER_OF(found, struct relay, key))->context : NULL;
}

/* Whether more is to be done about it than to send it on, or a worker may not send it. */
static bool needs_transaction(const struct relay *relay, const struct sip_msg *final)
{
    return (final->status >= 300 && (relay->method == SIP_INVITE || final->status == 503)) ||
           relay->may_be_repeated || final->text.len + RESPONSE_GROWTH > relay->safe_size ||
           echo_of(final) != relay->echo;
}

static void finish(struct relay *relay)
{
    const struct config *config = relay->relays->transactions->uses.runtime->config;

    if (relay->method == SIP_INVITE)
        *accepted_slot(relay->relays, relay->via) = (struct accepted){
            (uint32_t)relay->via, ticks_after(ticks_now(), config->timers.transaction)};
    relay_free(relay);
}

bool relays_see_response(struct relays *relays, const struct sip_msg *response)
{
    uint64_t *found = g_hash_table_lookup(relays->by_via, &(uint64_t){via_of(response)});
    struct relay *relay = found ? OWNER_OF(found, struct relay, via) : NULL;
    unsigned status = response->status;

    if (!relay || response->method != relay->method || status == SIP_TRACE)
        return false;
    if (status >= 200 && relay->method != SIP_CANCEL && needs_transaction(relay, response)) {
        promote(relay);
        return true;
    }
    if (status > 100)
        note_health(relay, API_SERVER_ANSWERS);
    if (status >= 200) {
        finish(relay);
        return true;
    }
    if (relay->method == SIP_INVITE && (!relay->status || status > 100))
        expiry_start(&relay->expiry, &relays->ringing,
                     relays->transactions->uses.runtime->config->timers.timer_c);
    if (status <= relay->status)
        return false;
    relay->status = (uint16_t)status;
    return true;
}

struct relays *relays_new(struct transactions *transactions)
{
    struct relays *relays = g_new0(struct relays, 1);

    relays->transactions = transactions;
    relays->by_via = g_hash_table_new(g_int64_hash, g_int64_equal);
    relays->by_key = g_hash_table_new(g_int64_hash, g_int64_equal);
    expiries_init(&relays->waiting, transactions->uses.runtime->base, on_silence);
    expiries_init(&relays->ringing, transactions->uses.runtime->base, on_timer_c);
    return relays;
}

unsigned relays_count(const struct relays *relays)
{
    return g_hash_table_size(relays->by_via);
}

static void forget_all(struct expiries *expiries)
{
    for (struct expiry *first; (first = expiries_first(expiries));)
        relay_free(OWNER_OF(first, struct relay, expiry));
    expiries_clear(expiries);
}

void relays_free(struct relays *relays)
{
    forget_all(&relays->waiting);
    forget_all(&relays->ringing);
    g_hash_table_unref(relays->by_via);
    g_hash_table_unref(relays->by_key);
    g_free(relays);
}

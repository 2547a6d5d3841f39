#include "control/admission/management/advertise.h"

#include "control/admission/management/own_adverts.h"
#include "control/admission/management/topology.h"
#include "dataplane/sip/dialect.h"

#define PAUSE_MS 20
#define MESSAGES_PER_ADVERT 64
/* A change of this fraction of the capacity is much. */
#define MUCH 10
/* A peer that has answered before is silent once three tries have had no answer. */
#define PATIENCE_MS (7 * T1_MS)
/* All of a REGISTER but its body and its three names. */
#define HEADERS_SIZE 400

/* One Call-ID toward one peer. */
struct part {
    char *call_id;
    struct own_advert *advert; /* with no body once it is withdrawn */
    GString *unanswered;
    uint32_t cseq;
    bool current, due;
};

void part_free(void *argument)
{
    struct part *part = argument;

    own_advert_free(part->advert);
    text_free(part->unanswered);
    g_free(part->call_id);
    g_free(part);
}

static void retry(void *argument)
{
    struct peer *peer = argument;
    struct manager *manager = peer->manager;
    uint64_t patience = peer->has_answered
                            ? PATIENCE_MS
                            : seconds_ms(ADVERT_LIVES * manager->config->node.advert_interval);
    GHashTableIter parts;
    const struct part *part;
    bool any = false;

    g_hash_table_iter_init(&parts, peer->parts);
    while (!(any && peer->silent) && g_hash_table_iter_next(&parts, NULL, (void **)&part)) {
        if (part->unanswered)
            manager_send(manager, &peer->flow, text_of(part->unanswered));
        any |= part->unanswered != NULL;
    }
    if (!any)
        return;
    if (!peer->silent && manager->timers.now - peer->waiting_since >= patience) {
        peer->silent = true;
        advertise_soon(manager);
    }
    peer->retry_after = MIN(2 * peer->retry_after, T2_MS);
    alarm_set(&peer->retry, &manager->timers, peer->retry_after, retry, peer);
}

static void send_part(struct peer *peer, struct part *part)
{
    struct manager *manager = peer->manager;
    const struct config *config = manager->config;
    const char *core = part->advert->core;
    const char *role = config->node.admits ? "AM" : "CM";
    bool is_first = !part->cseq; /* §5.3.2.7: its To has the role too */
    g_autofree char *branch = manager_unique(manager);

    text_free(part->unanswered);
    GString *text = part->unanswered = g_string_new(NULL);
    g_string_printf(text, "REGISTER sip:%s " SIP_DIALECT "\r\n", peer->name);
    append_via(text, manager, &peer->flow, branch);
    g_string_append_printf(text,
                           "Max-Forwards: %d\r\nFrom: <sip:%s>;tag=%s\r\nTo: <sip:%s>%s%s\r\n"
                           "Call-ID: %s\r\nCSeq: %u REGISTER\r\n"
                           "Contact: <sip:%s>;instance=%u\r\nExpires: %u\r\n",
                           part->advert->hops, core ? core : manager->name, role, peer->name,
                           is_first ? ";tag=" : "", is_first ? role : "", part->call_id,
                           ++part->cseq, manager->name, manager->instance,
                           part->advert->body ? ADVERT_LIVES * config->node.advert_interval : 0);
    append_body(text, core ? DOMAIN_ADVERT : TUNNEL_ADVERT, text_of(part->advert->body));
    manager_send(manager, &peer->flow, text_of(text));
    if (!peer->retry.place) {
        peer->waiting_since = manager->timers.now;
        alarm_set(&peer->retry, &manager->timers, peer->retry_after = T1_MS, retry, peer);
    }
}

static void take_own_advert(struct peer *peer, struct own_advert *advert)
{
    struct part *part = g_hash_table_lookup(peer->parts, advert->key);

    if (part) {
        part->due |= !part->advert->body || !g_string_equal(part->advert->body, advert->body);
        own_advert_free(part->advert);
    } else {
        part = g_new(struct part, 1);
        *part = (struct part){.call_id = manager_unique(peer->manager), .due = true};
        g_hash_table_insert(peer->parts, g_strdup(advert->key), part);
    }
    part->advert = advert;
    part->current = true;
}

/* Sends what has changed; with `all`, the rest too. */
static void tell(struct peer *peer, GPtrArray *own_domains, bool all)
{
    const struct manager *manager = peer->manager;
    size_t headers = HEADERS_SIZE + 2 * strlen(peer->name) + 2 * strlen(manager->name);
    GHashTableIter parts;
    struct part *part;

    if (!peer->flow.port)
        return;
    g_autoptr(GPtrArray) adverts =
        own_adverts_for(peer, own_domains, manager->size_limit - MIN(headers, manager->size_limit));
    for (guint i = 0; i < adverts->len; i++)
        take_own_advert(peer, adverts->pdata[i]);
    g_hash_table_iter_init(&parts, peer->parts);
    while (g_hash_table_iter_next(&parts, NULL, (void **)&part)) {
        if (!part->current && !part->advert->body && (all || !part->unanswered)) {
            g_hash_table_iter_remove(&parts);
            continue;
        }
        if (!part->current && part->advert->body) {
            g_clear_pointer(&part->advert->body, text_free);
            part->due = true;
        }
        if (part->due || all)
            send_part(peer, part);
        part->current = part->due = false;
    }
}

void advertise_all_to(struct peer *peer)
{
    g_autoptr(GPtrArray) own_domains = own_adverts_domains(peer->manager);
    tell(peer, own_domains, true);
}

static void tell_peers(struct manager *manager, bool all)
{
    g_autoptr(GPtrArray) own_domains = own_adverts_domains(manager);
    GHashTableIter peers;
    struct peer *peer;

    alarm_stop(&manager->change);
    manager->activity = 0;
    for (guint i = 0; i < manager->tunnels->len; i++) {
        struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        tunnel->advertised = tunnel->free;
    }
    g_hash_table_iter_init(&peers, manager->peers);
    while (g_hash_table_iter_next(&peers, NULL, (void **)&peer)) {
        bool heard = peer->heard_until > manager->timers.now;
        if (!heard && !peer->configured && !peer->downstream) {
            g_hash_table_iter_remove(&peers);
            continue;
        }
        if (all && !heard && !peer->configured)
            manager->ops->resolve(manager->host, peer->name);
        tell(peer, own_domains, all);
    }
}

static void on_interval(void *argument)
{
    struct manager *manager = argument;

    tell_peers(manager, true);
    alarm_set(&manager->interval, &manager->timers,
              seconds_ms(manager->config->node.advert_interval), on_interval, manager);
}

void advertise_begin(struct manager *manager)
{
    alarm_set(&manager->interval, &manager->timers, PAUSE_MS, on_interval, manager);
}

static void on_change(void *manager)
{
    tell_peers(manager, false);
}

void advertise_soon(struct manager *manager)
{
    if (!manager->change.place)
        alarm_set(&manager->change, &manager->timers, PAUSE_MS, on_change, manager);
}

void advertise_if_much_changed(struct manager *manager, const struct own_tunnel *tunnel)
{
    uint64_t change = MAX(tunnel->free, tunnel->advertised) - MIN(tunnel->free, tunnel->advertised);

    if (change &&
        (change * MUCH >= tunnel->config->capacity || !tunnel->free || !tunnel->advertised))
        advertise_soon(manager);
}

void advertise_note_activity(struct manager *manager)
{
    if (++manager->activity >= MESSAGES_PER_ADVERT)
        advertise_soon(manager);
}

static gboolean has_call_id(void *key, void *part, void *call_id)
{
    (void)key;
    return strcmp(((struct part *)part)->call_id, call_id) == 0;
}

void advertise_on_answer(struct manager *manager, const struct qos_msg *response)
{
    struct peer *peer = peers_find(manager, response->to);
    struct part *part =
        peer ? g_hash_table_find(peer->parts, has_call_id, response->call_id) : NULL;

    if (!part) {
        manager->verdicts[VERDICT_STRAY_RESPONSE]++;
        return;
    }
    /* A 503 is what its workers say while its control process is dead. */
    if (response->msg.status < 200 || response->msg.status == 503)
        return;
    if (response->msg.cseq == part->cseq)
        g_clear_pointer(&part->unanswered, text_free);
    peer->has_answered = true;
    peer->waiting_since = manager->timers.now;
    alarm_set(&peer->retry, &manager->timers, peer->retry_after = T1_MS, retry, peer);
    if (peer->silent) {
        peer->silent = false;
        advertise_soon(manager);
    }
}

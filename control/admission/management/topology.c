#include "control/admission/management/topology.h"

#include "control/admission/management/advertise.h"
#include "control/admission/management/demand.h"
#include "dataplane/sip/dialect.h"

#define MOST_ADVERTS 16384
#define LONGEST_LIFE 3600
/* draft-gibson §5.1.2: a core's domains reach its edges, and their Admission Managers. */
#define USUAL_DOMAIN_HOPS 2
#define LATENCY_MS_PER_RANK 10

void advert_free(void *argument)
{
    struct advert *advert = argument;

    alarm_stop(&advert->expiry);
    g_array_unref(advert->spans);
    g_ptr_array_unref(advert->domains);
    g_free(advert->key);
    g_free(advert->sender);
    g_free(advert->core);
    g_free(advert);
}

static void age(void *argument)
{
    struct advert *advert = argument;

    advertise_soon(advert->manager);
    g_hash_table_remove(advert->manager->adverts, advert->key);
}

static gboolean is_from(void *key, void *advert, void *sender)
{
    (void)key;
    return name_equal(((struct advert *)advert)->sender, sender);
}

/* Domains that are passed on keep the core's name in From, and have the sender's in Contact. */
static char *sender_of(const struct manager *manager, const struct qos_msg *request,
                       bool of_domains)
{
    struct sip_address contact;

    if (!of_domains)
        return g_strdup(request->from);
    const struct peer *by_source = peers_at(manager, &request->source);
    g_autofree char *named = sip_parse_address(sip_value(&request->msg, SIP_H_CONTACT), &contact)
                                 ? name_read_exact(contact.uri)
                                 : NULL;
    /* Only our own adverts have `instance`, and theirs is a node's name for sure. */
    if (named && (peers_find(manager, named) || sip_find_param(contact.params, STR("instance")).p))
        return g_steal_pointer(&named);
    return g_strdup(by_source ? by_source->name : request->from);
}

/* NULL with `*cause` set if it is malformed. */
static struct advert *read_advert(struct manager *manager, const struct qos_msg *request,
                                  char **cause)
{
    const struct sip_msg *msg = &request->msg;
    bool of_domains = mime_is(sip_value(msg, SIP_H_CONTENT_TYPE), STR(DOMAIN_ADVERT));
    struct advert *advert = g_new(struct advert, 1);

    *advert = (struct advert){.manager = manager,
                              .sender = sender_of(manager, request, of_domains),
                              .cseq = msg->cseq,
                              .spans = spans_new(),
                              .domains = names_new(),
                              .core = g_strdup(request->from)};
    advert->key = g_strdup_printf("%s %s", advert->sender, request->call_id);
    advert->distance = !name_equal(advert->sender, advert->core);
    advert->hops_left =
        (msg->max_forwards < 0 ? USUAL_DOMAIN_HOPS - (int)advert->distance : msg->max_forwards) - 1;
    *cause = of_domains ? domains_read(msg->body, advert->domains, &advert->distance)
                        : spans_read(msg->body, advert->spans);
    if (!*cause && advert->distance > MOST_HOPS)
        *cause = g_strdup("h= is longer than any path");
    if (!*cause && name_equal(advert->sender, manager->name))
        *cause = g_strdup("It is from a node with this node's own URI");
    if (*cause)
        g_clear_pointer(&advert, advert_free);
    return advert;
}

/* draft-gibson §5.3.2.3 and §5.3.2.5: these need be sent only once. */
static void inherit(struct advert *advert, const struct advert *old)
{
    for (guint i = 0; i < advert->spans->len; i++) {
        struct span *span = ITEM(advert->spans, struct span, i);
        for (guint k = 0; k < old->spans->len && !span->total.rate; k++) {
            const struct span *known = ITEM(old->spans, struct span, k);
            if (name_equal(span->start, known->start) && name_equal(span->end, known->end)) {
                span->total = known->total;
                span->latency = span->latency ? span->latency : known->latency;
            }
        }
    }
}

/* draft-gibson §4.3.1: an advert is also a request for peering. */
static void hear(struct peer *peer, const struct qos_msg *request, uint32_t seconds)
{
    struct manager *manager = peer->manager;
    struct str contact = sip_value(&request->msg, SIP_H_CONTACT);
    uint32_t instance = str_leading_u32(sip_find_param(contact, STR("instance")), 0);
    bool restarted = peer->instance != instance;
    bool is_own_adverts = restarted || peer->silent || peer->heard_until <= manager->timers.now;

    if (restarted)
        g_hash_table_foreach_remove(manager->adverts, is_from, peer->name);
    peer->instance = instance;
    peer->heard_until = MAX(peer->heard_until, manager->timers.now + seconds_ms(seconds));
    if (!peer->configured)
        peer->flow = qos_msg_return_flow(manager, request);
    if (is_own_adverts)
        advertise_all_to(peer);
}

/* Whether they differ only in their figures, which nothing that we advertise depends on. */
static bool same_places(const struct advert *a, const struct advert *b)
{
    bool same = a->spans->len == b->spans->len && a->distance == b->distance &&
                names_equal(a->domains, b->domains);

    for (guint i = 0; same && i < a->spans->len; i++)
        same = name_equal(ITEM(a->spans, struct span, i)->end, ITEM(b->spans, struct span, i)->end);
    return same;
}

static enum verdict keep(struct advert *advert, const struct qos_msg *request)
{
    struct manager *manager = advert->manager;
    const struct advert *old = g_hash_table_lookup(manager->adverts, advert->key);
    uint32_t seconds = str_leading_u32(sip_value(&request->msg, SIP_H_EXPIRES),
                                       ADVERT_LIVES * manager->config->node.advert_interval);

    if (old && old->cseq >= advert->cseq)
        return VERDICT_ADVERT_STALE;
    if (!old && g_hash_table_size(manager->adverts) >= MOST_ADVERTS)
        return VERDICT_ADVERTS_FULL;
    struct peer *peer = peers_add(manager, advert->sender);
    if (!peer)
        return VERDICT_ADVERTS_FULL;
    if (old)
        inherit(advert, old);
    /* What is withdrawn is kept a while, empty, so that an older copy cannot bring it back. */
    if (!seconds) {
        g_array_set_size(advert->spans, 0);
        g_ptr_array_set_size(advert->domains, 0);
        seconds = manager->config->node.advert_interval;
    }
    if (!old || !same_places(advert, old))
        advertise_soon(manager);
    seconds = MIN(seconds, LONGEST_LIFE);
    hear(peer, request, seconds);
    alarm_set(&advert->expiry, &manager->timers, seconds_ms(seconds), age, advert);
    g_hash_table_replace(manager->adverts, advert->key, advert);
    return VERDICT_ADVERT_TAKEN;
}

void topology_take(struct manager *manager, const struct qos_msg *request)
{
    g_autofree char *cause = NULL;
    struct advert *advert = read_advert(manager, request, &cause);
    enum verdict verdict = advert ? keep(advert, request) : VERDICT_BAD_ADVERT;

    if (verdict == VERDICT_ADVERT_TAKEN) {
        manager->verdicts[verdict]++;
        qos_msg_reply(manager, request, 200);
        return;
    }
    g_clear_pointer(&advert, advert_free);
    qos_msg_refuse(manager, request, verdict, cause);
}

static int compare_spans(gconstpointer a, gconstpointer b)
{
    const struct span *first = *(struct span *const *)a;
    const struct span *second = *(struct span *const *)b;
    int order = strcmp(first->start, second->start);

    return order ? order : strcmp(first->end, second->end);
}

GPtrArray *topology_spans(const struct manager *manager, const char *start, const char *end)
{
    GPtrArray *found = g_ptr_array_new();
    GHashTableIter adverts;
    const struct advert *advert;

    g_hash_table_iter_init(&adverts, manager->adverts);
    while (g_hash_table_iter_next(&adverts, NULL, (void **)&advert)) {
        for (guint i = 0; i < advert->spans->len; i++) {
            struct span *span = ITEM(advert->spans, struct span, i);
            if (name_matches(start, span->start) && name_matches(end, span->end))
                g_ptr_array_add(found, span);
        }
    }
    g_ptr_array_sort(found, compare_spans);
    return found;
}

static int compare_reaches(gconstpointer a, gconstpointer b)
{
    const struct advert *first = *(struct advert *const *)a;
    const struct advert *second = *(struct advert *const *)b;

    return first->distance != second->distance ? (int)first->distance - (int)second->distance
                                               : strcmp(first->key, second->key);
}

GPtrArray *topology_reaches(const struct manager *manager, const char *domain)
{
    GPtrArray *found = g_ptr_array_new();
    GHashTableIter adverts;
    struct advert *advert;

    g_hash_table_iter_init(&adverts, manager->adverts);
    while (g_hash_table_iter_next(&adverts, NULL, (void **)&advert))
        if (domain ? names_find(advert->domains, domain) >= 0 : advert->domains->len > 0)
            g_ptr_array_add(found, advert);
    g_ptr_array_sort(found, compare_reaches);
    return found;
}

unsigned span_rank(const struct span *span, uint32_t rate)
{
    uint64_t total = MAX(MAX(span->total.rate, span->free.rate), 1);
    int64_t by_room = 1 + (int64_t)((BEST_RANK - 1) * (uint64_t)span->free.rate / total);

    return span->free.rate < rate ? 0
                                  : (unsigned)MAX(by_room - span->latency / LATENCY_MS_PER_RANK, 1);
}

struct span span_of_own(const struct manager *manager, const struct own_tunnel *tunnel)
{
    const struct config_tunnel *config = tunnel->config;

    return (struct span){.start = manager->name,
                         .end = tunnel->to,
                         .total = {config->capacity, config->peak, config->max_burst},
                         .free = {tunnel->free, config->peak, config->max_burst},
                         .latency = config->latency,
                         .resource_class = config->resource_class};
}

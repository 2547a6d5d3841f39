#include "control/sip/dns/lookup.h"

#include <arpa/nameser.h>
#include <glib.h>

#include "control/base/socket.h"

#define LONGEST_TTL 300
/* A record's weight is shared among its addresses, in so many parts. */
#define PARTS_OF_WEIGHT 840

/* A name to try next: of SRV records, or, with a port, of a host. */
struct step {
    char *name;
    uint16_t port;
    uint8_t transport;
    uint16_t priority, weight;
};

struct lookup {
    ares_channel channel;
    struct api_name question;
    GQueue steps;
    struct step *current;
    struct lookup_result result;
    lookup_done_fn *done;
    void *argument;
};

static const struct {
    const char *naptr, *srv;
} services[] = {
    [SIP_UDP] = {"SIP+D2U", "_sip._udp."},
    [SIP_TCP] = {"SIP+D2T", "_sip._tcp."},
    [SIP_TLS] = {"SIPS+D2T", "_sips._tcp."},
};

static void step_free(void *step)
{
    g_free(((struct step *)step)->name);
    g_free(step);
}

/* Takes its name. */
static void add_step(struct lookup *lookup, struct step step)
{
    g_queue_push_tail(&lookup->steps, g_memdup2(&step, sizeof(step)));
}

static void add_own_host(struct lookup *lookup)
{
    const struct api_name *question = &lookup->question;
    uint8_t transport = question->transport <= SIP_TLS ? question->transport : SIP_UDP;
    add_step(lookup, (struct step){g_strdup(question->host),
                                   question->port ? question->port : sip_default_port(transport),
                                   transport, .weight = 1});
}

static void add_service(struct lookup *lookup, uint8_t transport)
{
    add_step(lookup,
             (struct step){g_strconcat(services[transport].srv, lookup->question.host, NULL), 0,
                           transport});
}

/* When the name servers are silent, only a hosts file can still help. */
static bool gave_up(struct lookup *lookup, int status)
{
    if (status != ARES_ETIMEOUT && status != ARES_EDESTRUCTION)
        return false;
    g_queue_clear_full(&lookup->steps, step_free);
    if (status == ARES_ETIMEOUT)
        add_own_host(lookup);
    return true;
}

/* NOLINTBEGIN(misc-no-recursion): each step removes one of a few from the queue */
static void next_step(struct lookup *lookup);

static void on_addresses(void *argument, int status, int timeouts, struct ares_addrinfo *found)
{
    struct lookup *lookup = argument;
    struct lookup_result *result = &lookup->result;
    const struct step *step = lookup->current;
    unsigned first = result->count;

    (void)timeouts;
    for (struct ares_addrinfo_node *node = found ? found->nodes : NULL;
         node && result->count < LOOKUP_MAX_SERVERS; node = node->ai_next) {
        result->servers[result->count++] =
            (struct api_member){{.remote = endpoint_of(node->ai_addr).addr,
                                 .port = step->port,
                                 .transport = step->transport},
                                .priority = step->priority};
        result->ttl = MIN(result->ttl, (uint32_t)MAX(node->ai_ttl, 0));
    }
    for (unsigned i = first; i < result->count; i++)
        result->servers[i].weight = step->weight * PARTS_OF_WEIGHT / (result->count - first);
    if (found)
        ares_freeaddrinfo(found);
    if (status == ARES_ETIMEOUT || status == ARES_EDESTRUCTION ||
        result->count == LOOKUP_MAX_SERVERS)
        g_queue_clear_full(&lookup->steps, step_free);
    next_step(lookup);
}

/* So that the same ones are kept, if there are too many, however they were listed. */
static int compare_steps(gconstpointer first, gconstpointer second, gpointer unused)
{
    const struct step *a = first;
    const struct step *b = second;

    (void)unused;
    return a->priority != b->priority ? a->priority - b->priority : strcmp(a->name, b->name);
}

/* c-ares does not give the TTLs of NAPTR and SRV records. */
static void note_ttl(struct lookup *lookup, const unsigned char *answer, int len)
{
    ns_msg message;
    ns_rr record;

    if (ns_initparse(answer, len, &message) == 0)
        for (int i = 0; ns_parserr(&message, ns_s_an, i, &record) == 0; i++)
            lookup->result.ttl = MIN(lookup->result.ttl, ns_rr_ttl(record));
}

static void on_srv(void *argument, int status, int timeouts, unsigned char *answer, int len)
{
    struct lookup *lookup = argument;
    struct ares_srv_reply *records = NULL;

    (void)timeouts;
    if (status == ARES_SUCCESS && ares_parse_srv_reply(answer, len, &records) == ARES_SUCCESS &&
        records) {
        g_queue_clear_full(&lookup->steps, step_free);
        note_ttl(lookup, answer, len);
        for (const struct ares_srv_reply *record = records; record; record = record->next)
            if (record->port && *record->host && strcmp(record->host, ".") != 0)
                add_step(lookup, (struct step){g_strdup(record->host), record->port,
                                               lookup->current->transport, record->priority,
                                               record->weight});
        g_queue_sort(&lookup->steps, compare_steps, NULL);
        while (lookup->steps.length > LOOKUP_MAX_SERVERS)
            step_free(g_queue_pop_tail(&lookup->steps));
    } else if (!gave_up(lookup, status) && g_queue_is_empty(&lookup->steps)) {
        add_own_host(lookup);
    }
    ares_free_data(records);
    next_step(lookup);
}

static void next_step(struct lookup *lookup)
{
    g_clear_pointer(&lookup->current, step_free);
    struct step *step = lookup->current = g_queue_pop_head(&lookup->steps);

    if (!step) {
        lookup->done(lookup->argument, &lookup->result);
        g_free(lookup);
    } else if (step->port) {
        struct ares_addrinfo_hints hints = {.ai_family = AF_UNSPEC, .ai_socktype = SOCK_DGRAM};
        ares_getaddrinfo(lookup->channel, step->name, NULL, &hints, on_addresses, lookup);
    } else {
        ares_query(lookup->channel, step->name, ns_c_in, ns_t_srv, on_srv, lookup);
    }
}
/* NOLINTEND(misc-no-recursion) */

static void on_naptr(void *argument, int status, int timeouts, unsigned char *answer, int len)
{
    struct lookup *lookup = argument;
    struct ares_naptr_reply *records = NULL;
    const struct ares_naptr_reply *best = NULL;
    uint8_t best_transport = SIP_UDP;

    (void)timeouts;
    if (status == ARES_SUCCESS && ares_parse_naptr_reply(answer, len, &records) == ARES_SUCCESS)
        note_ttl(lookup, answer, len);
    for (const struct ares_naptr_reply *record = records; record; record = record->next) {
        for (enum sip_transport transport = SIP_UDP; transport <= SIP_TLS; transport++) {
            if (g_ascii_strcasecmp((const char *)record->service, services[transport].naptr) == 0 &&
                (!best || record->order * 65536U + record->preference <
                              best->order * 65536U + best->preference)) {
                best = record;
                best_transport = transport;
            }
        }
    }
    if (best)
        add_step(lookup, (struct step){g_strdup(best->replacement), 0, best_transport});
    else if (!gave_up(lookup, status))
        for (enum sip_transport transport = SIP_UDP; transport <= SIP_TLS; transport++)
            add_service(lookup, transport);
    ares_free_data(records);
    next_step(lookup);
}

void lookup_start(ares_channel channel, const struct api_name *question, lookup_done_fn *done,
                  void *argument)
{
    struct lookup *lookup = g_new(struct lookup, 1);

    *lookup = (struct lookup){.channel = channel,
                              .question = *question,
                              .result.ttl = LONGEST_TTL,
                              .done = done,
                              .argument = argument};
    if (!question->port && question->transport > SIP_TLS) {
        ares_query(channel, question->host, ns_c_in, ns_t_naptr, on_naptr, lookup);
        return;
    }
    if (question->port)
        add_own_host(lookup);
    else
        add_service(lookup, question->transport);
    next_step(lookup);
}

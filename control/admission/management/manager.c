#include "control/admission/management/manager.h"

#include "control/admission/management/advertise.h"
#include "control/admission/management/call_paths.h"
#include "control/admission/management/origin.h"
#include "control/admission/management/terminal.h"
#include "control/admission/management/topology.h"
#include "control/admission/management/transit.h"
#include "dataplane/sip/dialect.h"

/* A message between transit.c and one of this node's ends. */
struct looped {
    bool to_end;
    size_t len;
    char text[];
};

static void tunnel_free(void *argument)
{
    struct own_tunnel *tunnel = argument;

    g_free(tunnel->to);
    g_free(tunnel);
}

static GHashTable *table_by_text(GDestroyNotify free_value)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, NULL, free_value);
}

struct manager *manager_new(const struct manager_host *ops, void *host, uint64_t *counters,
                            uint32_t seed, uint64_t now)
{
    struct manager *manager = g_new(struct manager, 1);

    *manager = (struct manager){
        .ops = ops,
        .host = host,
        .verdicts = counters,
        .timers = {g_sequence_new(NULL), now},
        .random = g_rand_new_with_seed(seed),
        .tunnels = g_ptr_array_new_with_free_func(tunnel_free),
        .peers = g_hash_table_new_full(name_hash, name_equal, NULL, peer_free),
        .adverts = table_by_text(advert_free),
        .sessions = table_by_text(session_free),
        .own_paths = table_by_text(own_path_free),
        .byes = table_by_text(bye_free),
        .arrivals = table_by_text(arrival_free),
        .call_paths = g_hash_table_new_full(g_int64_hash, g_int64_equal, call_paths_free, NULL),
        .far_ends = g_hash_table_new_full(NULL, NULL, NULL, g_free),
    };
    manager->instance = g_rand_int(manager->random);
    return manager;
}

void manager_forget_paths(struct manager *manager)
{
    g_hash_table_remove_all(manager->call_paths);
    g_hash_table_remove_all(manager->own_paths);
    g_hash_table_remove_all(manager->byes);
    g_hash_table_remove_all(manager->arrivals);
}

void manager_free(struct manager *manager)
{
    manager_forget_paths(manager);
    g_hash_table_unref(manager->call_paths);
    g_hash_table_unref(manager->far_ends);
    g_hash_table_unref(manager->own_paths);
    g_hash_table_unref(manager->byes);
    g_hash_table_unref(manager->arrivals);
    g_hash_table_unref(manager->sessions);
    g_hash_table_unref(manager->adverts);
    g_hash_table_unref(manager->peers);
    g_ptr_array_unref(manager->tunnels);
    g_queue_clear_full(&manager->loopback, g_free);
    g_sequence_free(manager->timers.alarms);
    g_rand_free(manager->random);
    g_free(manager->name);
    g_free(manager);
}

/* The least that any trusted interface allows. */
static uint32_t size_limit_of(const struct config *config)
{
    uint32_t limit = UINT16_MAX;

    for (guint i = 0; i < config->interfaces->len; i++) {
        const struct config_interface *interface = INTERFACE(config, i);
        struct sip_limits limits = {interface->mtu, interface->egress.max_size, .ipv6 = true};
        if (interface->trusted)
            limit = MIN(limit, sip_limit(&limits));
    }
    return limit;
}

void manager_configure(struct manager *manager, const struct config *config)
{
    manager->config = config;
    manager->size_limit = size_limit_of(config);
    if (!manager->name)
        manager->name = name_read(str_of(config->node.uri.text));
    g_ptr_array_set_size(manager->tunnels, 0);
    for (guint i = 0; i < config->tunnels->len; i++) {
        const struct config_tunnel *given = ITEM(config->tunnels, struct config_tunnel, i);
        if (!given->to.text)
            continue;
        struct own_tunnel tunnel = {given, name_read(str_of(given->to.text)), given->capacity};
        g_ptr_array_add(manager->tunnels, g_memdup2(&tunnel, sizeof(tunnel)));
    }
    manager->configured_at = manager->timers.now;
    peers_configure(manager);
    call_paths_configure(manager);
    advertise_begin(manager);
}

void manager_note_free(struct manager *manager, const char *name, uint32_t free)
{
    for (guint i = 0; i < manager->tunnels->len; i++) {
        struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (strcmp(tunnel->config->name.text, name) == 0) {
            tunnel->free = MIN(free, tunnel->config->capacity);
            advertise_if_much_changed(manager, tunnel);
        }
    }
}

static void take_request(struct manager *manager, struct qos_msg *request)
{
    enum sip_method method = request->msg.method;

    if (method == SIP_INVITE || method == SIP_BYE || is_ack_or_cancel(&request->msg))
        transit_take(manager, request);
    else if (is_advert(&request->msg))
        topology_take(manager, request);
    else if (method == SIP_REGISTER)
        qos_msg_refuse(manager, request, VERDICT_BAD_ADVERT,
                       "An advert is " TUNNEL_ADVERT " or " DOMAIN_ADVERT);
    else
        qos_msg_refuse(manager, request,
                       method == SIP_OPTIONS ? VERDICT_OPTIONS : VERDICT_NOT_ALLOWED,
                       "A management node takes INVITE, ACK, BYE, CANCEL and REGISTER");
}

void manager_receive(struct manager *manager, const struct sip_flow *source, struct str text)
{
    const char *cause = NULL;
    g_autoptr(qos_msg_t) message = qos_msg_new(source, text, &cause);

    if (cause && (!message->msg.is_request || message->msg.method == SIP_ACK))
        manager->verdicts[VERDICT_MALFORMED_DROPPED]++;
    else if (cause)
        qos_msg_refuse(manager, message, VERDICT_MALFORMED, cause);
    else if (message->msg.is_request)
        take_request(manager, message);
    else if (message->msg.method == SIP_REGISTER)
        advertise_on_answer(manager, message);
    else
        transit_take(manager, message);
}

static void give_to_end(struct manager *manager, struct str text)
{
    const char *cause = NULL;
    g_autoptr(qos_msg_t) message = qos_msg_new(&(struct sip_flow){0}, text, &cause);

    if (cause)
        manager->verdicts[VERDICT_MALFORMED_DROPPED]++;
    else if (message->msg.is_request)
        terminal_take(manager, message);
    else if (message->msg.method == SIP_BYE)
        bye_on_answer(manager, message);
    else if (message->msg.method == SIP_INVITE)
        origin_on_answer(manager, message);
}

static void run_loopback(void *argument)
{
    struct manager *manager = argument;

    for (struct looped *looped; (looped = g_queue_pop_head(&manager->loopback));) {
        if (looped->to_end)
            give_to_end(manager, (struct str){looped->text, looped->len});
        else
            manager_receive(manager, &(struct sip_flow){0},
                            (struct str){looped->text, looped->len});
        g_free(looped);
    }
}

static void loop(struct manager *manager, bool to_end, struct str text)
{
    struct looped *looped = g_malloc(sizeof(*looped) + text.len);

    *looped = (struct looped){to_end, text.len};
    memcpy(looped->text, text.p, text.len);
    g_queue_push_tail(&manager->loopback, looped);
    alarm_set(&manager->loopback_alarm, &manager->timers, 0, run_loopback, manager);
}

void manager_send(struct manager *manager, const struct sip_flow *to, struct str text)
{
    if (flow_is_local(to))
        loop(manager, true, text);
    else
        manager->ops->send(manager->host, to, text);
}

void manager_inject(struct manager *manager, struct str text)
{
    loop(manager, false, text);
}

char *manager_unique(struct manager *manager)
{
    uint32_t high = g_rand_int(manager->random);
    return g_strdup_printf("%08x%08x", high, g_rand_int(manager->random));
}

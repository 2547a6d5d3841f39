#include "control/admission/management/peers.h"

#include "control/admission/management/advertise.h"

#define MOST_PEERS 8192

void peer_free(void *argument)
{
    struct peer *peer = argument;

    alarm_stop(&peer->retry);
    g_hash_table_unref(peer->parts);
    g_free(peer->name);
    g_free(peer);
}

struct peer *peers_find(const struct manager *manager, const char *name)
{
    return g_hash_table_lookup(manager->peers, name);
}

struct peer *peers_add(struct manager *manager, const char *name)
{
    struct peer *peer = peers_find(manager, name);

    if (peer || g_hash_table_size(manager->peers) >= MOST_PEERS)
        return peer;
    peer = g_new(struct peer, 1);
    *peer = (struct peer){.manager = manager, .name = g_strdup(name)};
    peer->parts = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, part_free);
    g_hash_table_insert(manager->peers, peer->name, peer);
    return peer;
}

struct peer *peers_at(const struct manager *manager, const struct sip_flow *source)
{
    GHashTableIter peers;
    struct peer *peer;

    g_hash_table_iter_init(&peers, manager->peers);
    while (g_hash_table_iter_next(&peers, NULL, (void **)&peer))
        if (peer->flow.port == source->port && ip_eq(&peer->flow.remote, &source->remote))
            return peer;
    return NULL;
}

void peers_configure(struct manager *manager)
{
    const struct config *config = manager->config;
    GHashTableIter peers;

    g_hash_table_iter_init(&peers, manager->peers);
    for (struct peer *peer; g_hash_table_iter_next(&peers, NULL, (void **)&peer);) {
        peer->configured = peer->downstream = false;
        peer->router = NULL;
    }
    for (guint i = 0; i < config->peers->len; i++) {
        const struct config_peer *given = ITEM(config->peers, struct config_peer, i);
        g_autofree char *name = name_read(str_of(given->uri.text));
        struct endpoint at;
        /* One list of the whole network may serve every node. */
        struct peer *peer = name_equal(name, manager->name) ? NULL : peers_add(manager, name);
        if (!peer || !parse_endpoint(given->address.text, SIP_PORT, &at))
            continue;
        peer->flow = (struct sip_flow){.remote = at.addr, .port = at.port};
        peer->router = given->lsr.text;
        peer->configured = true;
    }
    for (guint i = 0; i < manager->tunnels->len; i++) {
        struct peer *peer =
            peers_add(manager, ((struct own_tunnel *)manager->tunnels->pdata[i])->to);
        if (peer)
            peer->downstream = true;
    }
}

const struct sip_flow *peers_flow(const struct manager *manager, const char *name)
{
    const struct peer *peer = peers_find(manager, name);
    return peer && peer->flow.port ? &peer->flow : NULL;
}

void peers_locate(struct manager *manager, const char *name, const struct sip_flow *flow)
{
    struct peer *peer = peers_find(manager, name);

    /* Many nodes may share a domain, so where one speaks from is surer than what DNS says. */
    if (!peer || peer->configured || peer->heard_until > manager->timers.now)
        return;
    bool is_new = !peer->flow.port;
    peer->flow = (struct sip_flow){.remote = flow->remote, .port = flow->port};
    if (is_new)
        advertise_soon(manager);
}

bool tunnel_is_usable(const struct manager *manager, const struct own_tunnel *tunnel)
{
    const struct peer *peer = peers_find(manager, tunnel->to);
    return !tunnel->config->down && peer && peer->flow.port && !peer->silent;
}

bool peers_reach(const struct manager *manager, const char *name)
{
    for (guint i = 0; i < manager->tunnels->len; i++) {
        const struct own_tunnel *tunnel = manager->tunnels->pdata[i];
        if (name_equal(tunnel->to, name) && tunnel_is_usable(manager, tunnel))
            return true;
    }
    return false;
}

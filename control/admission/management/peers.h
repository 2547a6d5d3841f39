/* The nodes that this one exchanges adverts with: where each is, and whether it still answers. */
#pragma once

#include "control/admission/management/manager.h"

struct peer {
    struct manager *manager;
    char *name;
    struct sip_flow flow; /* with no port until it is known */
    const char *router;   /* its `lsr` in our configuration, or NULL */
    bool configured;      /* `peers` has its address */
    bool downstream;      /* a tunnel of ours leads to it */
    uint32_t instance;
    uint64_t heard_until; /* when its last advert ages */
    bool has_answered, silent;

    /* advertise.c */
    GHashTable *parts;
    uint64_t waiting_since, retry_after;
    struct alarm retry;
};

void peers_configure(struct manager *manager);
void peer_free(void *peer);
struct peer *peers_find(const struct manager *manager, const char *name);
/* Finds or adds. NULL if there are too many. */
struct peer *peers_add(struct manager *manager, const char *name);
/* The one that is at this address, or NULL. */
struct peer *peers_at(const struct manager *manager, const struct sip_flow *source);
/* NULL while its address is unknown. */
const struct sip_flow *peers_flow(const struct manager *manager, const char *name);
/* Takes what DNS says. */
void peers_locate(struct manager *manager, const char *name, const struct sip_flow *flow);
/* Whether the tunnel is up, and the node at its end can be reached and is not silent. */
bool tunnel_is_usable(const struct manager *manager, const struct own_tunnel *tunnel);
/* Whether some usable tunnel leads to the node. */
bool peers_reach(const struct manager *manager, const char *name);

/* The node's addresses and IP routes, as the kernel has them. Never changed once built. */
#pragma once

#include "dataplane/tables/keys.h"

struct local_address {
    struct ip_addr addr;
    uint16_t id; /* from the address alone, so that branches outlive a restart */
    uint8_t interface;
    uint8_t host_len;
    char host[IP_TEXT_SIZE]; /* as a URI has it */
};

struct network {
    struct api_network *config;
    struct rte_rib *routes4;
    struct rte_rib6 *routes6;
    unsigned address_count;
    struct local_address addresses[API_MAX_ADDRESSES];
};

/* NULL if the record is malformed or there is no memory. */
struct network *network_build(const struct api_network *config, size_t size,
                              const struct keys *keys, unsigned interfaces);
void network_free(struct network *network);
/* The longest match; NULL if there is none or it leads out of no interface of ours. */
const struct api_ip_route *network_route(const struct network *network, const struct ip_addr *to);
/* The address to send from by that route; NULL if the node has none of the family. */
const struct local_address *network_source(const struct network *network,
                                           const struct api_ip_route *route);
const struct local_address *network_local_by_id(const struct network *network, uint16_t id);

static inline const struct local_address *network_local(const struct network *network,
                                                        const struct ip_addr *addr)
{
    for (unsigned i = 0; i < network->address_count; i++)
        if (ip_eq(&network->addresses[i].addr, addr))
            return &network->addresses[i];
    return NULL;
}

static inline struct str local_host(const struct local_address *local)
{
    return (struct str){local->host, local->host_len};
}

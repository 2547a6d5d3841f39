/* The node's addresses and IP routes, as the kernel has them. Never changed once built. */
#pragma once

#include "dataplane/tables/keys.h"

struct local_address {
    struct ip_addr addr;
    uint16_t id; /* from the address alone, so that branches outlive a restart */
    uint8_t interface;
    uint8_t host_len;
    const struct local_address *next_by_addr, *next_by_id;
    char host[IP_TEXT_SIZE]; /* as a URI has it */
};

struct network {
    struct api_network *config;
    struct rte_rib *routes4;
    struct rte_rib6 *routes6;
    /* IPv4's routes again, as the spans of addresses that each takes, which are quicker to search.
     */
    size_t span_count;
    uint32_t *span_starts;
    const struct api_ip_route **span_routes;
    unsigned address_count;
    const struct local_address *by_addr[256], *by_id[256];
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

static inline uint8_t network_bucket_of(const struct ip_addr *addr)
{
    return (uint8_t)((uint32_t)load_bytes(addr->bytes + 12, 4) * 0x9e3779b1U >> 24);
}

static inline const struct local_address *network_local(const struct network *network,
                                                        const struct ip_addr *addr)
{
    const struct local_address *local = network->by_addr[network_bucket_of(addr)];

    while (local && RARELY(!ip_eq(&local->addr, addr)))
        local = local->next_by_addr;
    return local;
}

static inline struct str local_host(const struct local_address *local)
{
    return (struct str){local->host, local->host_len};
}

#include "dataplane/tables/network.h"

#include <rte_byteorder.h>
#include <rte_memory.h>
#include <rte_rib.h>
#include <rte_rib6.h>
#include <stdio.h>
#include <stdlib.h>

static uint32_t host_order(const struct ip_addr *addr)
{
    rte_be32_t word;
    memcpy(&word, addr->bytes + 12, sizeof(word));
    return rte_be_to_cpu_32(word);
}

/* Of two routes to one prefix, the one with the lower metric stays. */
static bool add_ip_route(struct network *network, uint32_t index)
{
    const struct api_ip_route *routes = network->config->routes;
    const struct api_ip_route *route = &routes[index];
    uint64_t rival = index;

    if (ip_is_v4(&route->prefix)) {
        uint32_t prefix = host_order(&route->prefix);
        struct rte_rib_node *node = rte_rib_lookup_exact(network->routes4, prefix, route->length);
        if (node)
            rte_rib_get_nh(node, &rival);
        else if (!(node = rte_rib_insert(network->routes4, prefix, route->length)))
            return false;
        return rte_rib_set_nh(node, route->metric < routes[rival].metric ? index : rival) == 0;
    }
    const uint8_t *prefix = route->prefix.bytes;
    struct rte_rib6_node *node = rte_rib6_lookup_exact(network->routes6, prefix, route->length);
    if (node)
        rte_rib6_get_nh(node, &rival);
    else if (!(node = rte_rib6_insert(network->routes6, prefix, route->length)))
        return false;
    return rte_rib6_set_nh(node, route->metric < routes[rival].metric ? index : rival) == 0;
}

static bool add_routes(struct network *network, unsigned interfaces)
{
    static unsigned serial;
    char name[32];
    const struct api_network *config = network->config;
    int nodes[2] = {8, 8};

    for (uint32_t i = 0; i < config->route_count; i++)
        nodes[ip_is_v4(&config->routes[i].prefix)] += 2;
    snprintf(name, sizeof(name), "v4.%u", serial);
    network->routes4 = rte_rib_create(name, SOCKET_ID_ANY, &(struct rte_rib_conf){0, nodes[1]});
    snprintf(name, sizeof(name), "v6.%u", serial++);
    network->routes6 = rte_rib6_create(name, SOCKET_ID_ANY, &(struct rte_rib6_conf){0, nodes[0]});
    if (!network->routes4 || !network->routes6)
        return false;
    for (uint32_t i = 0; i < config->route_count; i++) {
        const struct api_ip_route *route = &config->routes[i];
        if ((route->interface >= interfaces && route->interface != API_NO_INTERFACE) ||
            route->length > 8 * ip_wire_size(&route->prefix) || !add_ip_route(network, i))
            return false;
    }
    return true;
}

static const struct api_ip_route *route_numbered(const struct network *network, uint64_t index)
{
    const struct api_ip_route *route = &network->config->routes[index];

    return route->interface == API_NO_INTERFACE ? NULL : route;
}

static int compare_starts(const void *a, const void *b)
{
    return (*(const uint32_t *)a > *(const uint32_t *)b) -
           (*(const uint32_t *)a < *(const uint32_t *)b);
}

/* The longest match can change only where a prefix starts or ends. */
static bool add_spans(struct network *network)
{
    const struct api_network *config = network->config;
    uint32_t *starts = network->span_starts =
        calloc(2UL * config->route_count + 1, sizeof(*starts));
    size_t count = 1;

    network->span_routes = calloc(2UL * config->route_count + 1, sizeof(void *));
    if (!starts || !network->span_routes)
        return false;
    for (const struct api_ip_route *route = config->routes;
         route < config->routes + config->route_count; route++) {
        if (!ip_is_v4(&route->prefix))
            continue;
        uint32_t mask = rte_rib_depth_to_mask(route->length);
        starts[count++] = host_order(&route->prefix) & mask;
        starts[count++] = (host_order(&route->prefix) | ~mask) + 1;
    }
    qsort(starts, count, sizeof(*starts), compare_starts);
    for (size_t i = 0; i < count; i++) {
        struct rte_rib_node *node = rte_rib_lookup(network->routes4, starts[i]);
        uint64_t index;
        const struct api_ip_route *route =
            node && rte_rib_get_nh(node, &index) == 0 ? route_numbered(network, index) : NULL;
        if (i && route == network->span_routes[network->span_count - 1])
            continue;
        starts[network->span_count] = starts[i];
        network->span_routes[network->span_count++] = route;
    }
    return true;
}

struct network *network_build(const struct api_network *config, size_t size,
                              const struct keys *keys, unsigned interfaces)
{
    if (size != sizeof(*config) + config->route_count * sizeof(config->routes[0]) ||
        config->address_count > API_MAX_ADDRESSES)
        return NULL;
    struct network *network = calloc(1, sizeof(*network));
    if (!network)
        return NULL;
    for (uint32_t i = 0; i < config->address_count; i++) {
        struct local_address local = {.addr = config->addresses[i].addr,
                                      .interface = config->addresses[i].interface};
        local.host_len = (uint8_t)ip_format_host(&local.addr, local.host).len;
        local.id = (uint16_t)digest_address(keys, DIGEST_ADDRESS, &local.addr);
        while (network_local_by_id(network, local.id))
            local.id++;
        /* An address that is on two interfaces is known by the first. */
        bool is_new = !network_local(network, &local.addr);
        local.next_by_addr = network->by_addr[network_bucket_of(&local.addr)];
        local.next_by_id = network->by_id[(uint8_t)local.id];
        network->addresses[network->address_count++] = local;
        network->by_id[(uint8_t)local.id] = &network->addresses[i];
        if (is_new)
            network->by_addr[network_bucket_of(&local.addr)] = &network->addresses[i];
    }
    network->config = malloc(size);
    if (network->config) {
        memcpy(network->config, config, size);
        if (add_routes(network, interfaces) && add_spans(network))
            return network;
    }
    network_free(network);
    return NULL;
}

void network_free(struct network *network)
{
    if (!network)
        return;
    rte_rib_free(network->routes4);
    rte_rib6_free(network->routes6);
    free(network->span_starts);
    free((void *)network->span_routes);
    free(network->config);
    free(network);
}

static __attribute__((noinline)) const struct api_ip_route *
route_of_ipv6(const struct network *network, const struct ip_addr *to)
{
    struct rte_rib6_node *node = rte_rib6_lookup(network->routes6, to->bytes);
    uint64_t index;

    return node && rte_rib6_get_nh(node, &index) == 0 ? route_numbered(network, index) : NULL;
}

const struct api_ip_route *network_route(const struct network *network, const struct ip_addr *to)
{
    size_t at = 0;

    if (!ip_is_v4(to))
        return route_of_ipv6(network, to);
    for (size_t left = network->span_count; left > 1; left -= left / 2)
        at += network->span_starts[at + left / 2] <= host_order(to) ? left / 2 : 0;
    return network->span_routes[at];
}

const struct local_address *network_source(const struct network *network,
                                           const struct api_ip_route *route)
{
    const struct local_address *best = NULL;
    int best_score = -1;

    /* With a gateway, the source should be on the gateway's subnet. */
    const struct api_ip_route *link =
        ip_is_set(&route->gateway) ? network_route(network, &route->gateway) : route;
    for (unsigned i = 0; i < network->address_count; i++) {
        const struct local_address *local = &network->addresses[i];
        bool floating = network->config->addresses[i].floating;
        bool same_interface = local->interface == route->interface;
        bool same_subnet = link && ip_in_prefix(&local->addr, &link->prefix, link->length);
        int score = 16 * (floating && same_interface && same_subnet) +
                    8 * ip_eq(&local->addr, &route->source) + 4 * same_interface + 2 * same_subnet +
                    floating;
        if (ip_is_v4(&local->addr) == ip_is_v4(&route->prefix) && score > best_score) {
            best = local;
            best_score = score;
        }
    }
    return best;
}

const struct local_address *network_local_by_id(const struct network *network, uint16_t id)
{
    const struct local_address *local = network->by_id[(uint8_t)id];

    while (local && RARELY(local->id != id))
        local = local->next_by_id;
    return local;
}

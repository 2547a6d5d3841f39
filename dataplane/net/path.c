#include "dataplane/net/path.h"

static void set_link(struct path *path, const struct interface *interface, const void *mac)
{
    struct writer out = writer_on((char *)path->link, sizeof(path->link));

    put(&out, (struct str){mac, RTE_ETHER_ADDR_LEN});
    put(&out, (struct str){(const char *)&interface->port->mac, RTE_ETHER_ADDR_LEN});
    put(&out, (struct str){(const char *)interface->tags, interface->tags_len});
    path->link_len = (uint8_t)out.len;
}

static __rte_noinline void follow_route(const struct paths *paths, const struct api_ip_route *route,
                                        const struct ip_addr *neighbour, struct path *path)
{
    const struct tables *tables = paths->tables;
    const struct interface *interface = &paths->ports->interfaces[route->interface];
    uint64_t key = digest_address(&tables->keys, DIGEST_NEIGHBOUR + route->interface, neighbour);
    const void *mac = table_find(&tables->neighbours, key, paths->now);

    *path = (struct path){.local = network_source(paths->network, route),
                          .version = paths->version,
                          .mtu = (uint16_t)sip_tighter(interface->config->mtu, route->mtu),
                          .interface = route->interface};
    if (mac)
        set_link(path, interface, mac);
}

static const struct path *through_gateway(struct paths *paths, const struct api_ip_route *route)
{
    size_t slot = (size_t)(route - paths->network->config->routes) % ROUTE_CACHE_SIZE;
    struct path *path = &paths->gateways[slot].path;

    if (unlikely(paths->gateways[slot].route != route || path->version != paths->version)) {
        paths->gateways[slot].route = route;
        follow_route(paths, route, &route->gateway, path);
    }
    return path;
}

__rte_noinline void path_fill(struct paths *paths, const struct ip_addr *to, struct path *path)
{
    const struct tables *tables = paths->tables;
    bool elsewhere = ip_is_peer(to) && !network_local(paths->network, to);
    const struct api_ip_route *route = elsewhere ? network_route(paths->network, to) : NULL;

    if (!route)
        *path = (struct path){.version = paths->version};
    else if (ip_is_set(&route->gateway))
        *path = *through_gateway(paths, route);
    else
        follow_route(paths, route, to, path);
    path->to = *to;
    path->good_until = UINT32_MAX;
    path->mark = path_mark(&tables->keys, to);

    if (unlikely(!cache_is_empty(&tables->path_mtus, paths->now))) {
        uint32_t learned = cache_get(&tables->path_mtus,
                                     digest_address(&tables->keys, DIGEST_ADDRESS, to), paths->now);
        path->mtu = (uint16_t)sip_tighter(path->mtu, learned);
        if (learned)
            path->good_until = paths->now + 1;
    }
}

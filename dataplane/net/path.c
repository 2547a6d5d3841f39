#include "dataplane/net/path.h"

static void set_link(struct path *path, const struct interface *interface, const void *mac)
{
    struct writer out = writer_on((char *)path->link, sizeof(path->link));

    put(&out, (struct str){mac, RTE_ETHER_ADDR_LEN});
    put(&out, (struct str){(const char *)&interface->port->mac, RTE_ETHER_ADDR_LEN});
    put(&out, (struct str){(const char *)interface->tags, interface->tags_len});
    path->link_len = (uint8_t)out.len;
}

void path_fill(const struct paths *paths, const struct ip_addr *to, struct path *path)
{
    const struct tables *tables = paths->tables;

    *path = (struct path){.to = *to,
                          .version = paths->version,
                          .good_until = UINT32_MAX,
                          .mark = path_mark(&tables->keys, to)};
    if (!ip_is_peer(to) || network_local(paths->network, to))
        return;
    const struct api_ip_route *route = network_route(paths->network, to);
    if (!route)
        return;
    const struct interface *interface = &paths->ports->interfaces[route->interface];
    path->local = network_source(paths->network, route);
    path->interface = route->interface;
    path->mtu = (uint16_t)sip_tighter(interface->config->mtu, route->mtu);

    if (!memo_is_empty(&tables->path_mtus, paths->now)) {
        uint64_t key = digest_address(&tables->keys, DIGEST_ADDRESS, to);
        uint32_t learned = memo_get(&tables->path_mtus, key, paths->now);
        path->mtu = (uint16_t)sip_tighter(path->mtu, learned);
        if (learned)
            path->good_until = paths->now + 1;
    }

    const struct ip_addr *neighbour = ip_is_set(&route->gateway) ? &route->gateway : to;
    uint64_t key = digest_address(&tables->keys, DIGEST_NEIGHBOUR + route->interface, neighbour);
    const void *mac = table_find(&tables->neighbours, key, paths->now);
    if (mac)
        set_link(path, interface, mac);
}

/* The way to an IP address: interface, source, MTU and link header. Cached by each worker. */
#pragma once

#include "dataplane/net/port.h"
#include "dataplane/tables/tables.h"

#define PATH_CACHE_BITS 7
#define ROUTE_CACHE_SIZE 64

struct path {
    struct ip_addr to;
    const struct local_address *local; /* NULL if there is no route */
    uint32_t version;
    ticks_t good_until;
    uint32_t mark; /* see path_mark() */
    uint16_t mtu;
    uint8_t interface;
    uint8_t link_len; /* 0 while the neighbour is unresolved */
    uint8_t link[LINK_HEADER_MAX];
} __rte_cache_aligned;

struct paths {
    struct tables *tables;
    const struct ports *ports;
    /* As they were when this burst began. */
    const struct network *network;
    uint32_t version;
    ticks_t now;
    struct path cache[1 << PATH_CACHE_BITS];
    /* A million phones would miss any cache of addresses, but they share a few gateways. */
    struct {
        const struct api_ip_route *route;
        struct path path;
    } gateways[ROUTE_CACHE_SIZE];
};

static inline void paths_begin_burst(struct paths *paths, ticks_t now)
{
    paths->version = paths->tables->paths_version;
    paths->network = paths->tables->network;
    paths->now = now;
}

void path_fill(struct paths *paths, const struct ip_addr *to, struct path *path);

/* Good until the next call. */
static inline const struct path *path_to(struct paths *paths, const struct ip_addr *to)
{
    uint64_t mixed =
        (load_le64(to->bytes) + rotate_left(load_le64(to->bytes + 8), 32)) * 0x9e3779b97f4a7c15;
    struct path *path = &paths->cache[mixed >> (64 - PATH_CACHE_BITS)];

    if (unlikely(!ip_eq(&path->to, to) || path->version != paths->version ||
                 paths->now >= path->good_until))
        path_fill(paths, to, path);
    return path;
}

/*
 * A secret for each destination. It goes into the IPv4 identification and the IPv6 flow label,
 * so that an ICMP error can be told to quote a packet of ours with no record kept of them.
 */
static inline uint32_t path_mark(const struct keys *keys, const struct ip_addr *to)
{
    return (
        uint32_t)(ip_is_v4(to)
                      ? hash_digest(keys->path, 0, (struct str){(const char *)ip_wire(to), 4})
                      : hash_digest(keys->path, 0, (struct str){(const char *)to, sizeof(*to)}));
}

static inline uint16_t path_ipv4_id(uint32_t mark, uint16_t total_length)
{
    /* Never 0, which the kernel would replace in a packet that goes by way of it. */
    uint16_t id = (uint16_t)((mark ^ total_length) * (mark | 1) >> 16);
    return id + !id;
}

static inline uint32_t path_flow_label(uint32_t mark)
{
    return mark & 0xfffff;
}

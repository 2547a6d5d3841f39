/* Servers that stand for each other, by priority and weight: a trunk's, or those of a name. */
#pragma once

#include "dataplane/tables/servers.h"

struct member {
    struct api_member config;
    uint16_t server;           /* its number among the servers, or 0 */
    const struct sip_uri *uri; /* a trunk's member only */
};

/* The best priority first. */
struct pool {
    const struct member *members;
    unsigned count;
};

/* A bit for each member of a pool. */
typedef uint64_t member_set;

_Static_assert(API_MAX_MEMBERS <= 8 * sizeof(member_set), "a set has a bit for each");

/* Into an order that is the same at every node, however DNS listed them. */
void pool_sort(struct member *members, unsigned count);
/* Gives each its number, which it keeps at least until then. */
void pool_add_servers(struct member *members, unsigned count, struct servers *servers,
                      ticks_t until);
member_set pool_up(struct pool pool, const struct servers *servers);
/*
 * The index of one of `usable`, which is not empty: by weight, among those of the best priority
 * that are `up`, or among them all if none is. A hash moves only when its own member is lost.
 */
unsigned pool_pick(struct pool pool, member_set usable, member_set up, uint64_t hash);
/* NULL if none is at that end. */
const struct member *pool_member_at(struct pool pool, const struct sip_flow *flow);

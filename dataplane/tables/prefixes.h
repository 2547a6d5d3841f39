/*
 * The prefixes of the dial plan. A number is looked for at several lengths, each of which would be
 * two cache misses in an rte_hash. Here it is one, and they all overlap. Never changed once built.
 */
#pragma once

#include "dataplane/sip/siphash.h"
#include "dataplane/tables/memory.h"

struct prefixes {
    struct prefix_slot {
        uint64_t key;
        const struct route *route; /* NULL in a free one */
    } * slots;
    size_t mask;
};

/* A prefix's code grows digit by digit from a secret, so no sender can make two collide. */
static inline uint64_t prefix_code(uint64_t code, char digit)
{
    return rotate_left((code ^ (uint8_t)digit) * 0x9e3779b97f4a7c15, 29);
}

static inline uint64_t prefix_key(uint64_t code, unsigned from)
{
    return rotate_left((code + from) * 0xd6e8feb86659fd93, 32);
}

static inline bool prefixes_init(struct prefixes *prefixes, uint32_t count)
{
    prefixes->mask = rte_align64pow2(2ULL * count + 1) - 1;
    prefixes->slots = table_memory_map((prefixes->mask + 1) * sizeof(*prefixes->slots));
    return prefixes->slots;
}

static inline void prefixes_destroy(struct prefixes *prefixes)
{
    table_memory_unmap(prefixes->slots, (prefixes->mask + 1) * sizeof(*prefixes->slots));
}

static inline void prefixes_prefetch(const struct prefixes *prefixes, uint64_t key)
{
    __builtin_prefetch(&prefixes->slots[key & prefixes->mask]);
}

/* The slot that has the key, or else the free one where it belongs. */
static inline struct prefix_slot *prefixes_slot(const struct prefixes *prefixes, uint64_t key)
{
    size_t at = key & prefixes->mask;

    while (prefixes->slots[at].route && prefixes->slots[at].key != key)
        at = (at + 1) & prefixes->mask;
    return &prefixes->slots[at];
}

/*
 * Pointers by keyed digest, for what is built once and read by most requests. A look-up is a few
 * instructions and one cache miss, where rte_hash takes over a hundred and two.
 */
#pragma once

#include "dataplane/sip/vector/unit.h"
#include "dataplane/tables/memory.h"

struct digest_map {
    struct digest_pair {
        uint64_t key;
        const void *value; /* NULL in a free one */
    } * pairs;
    size_t mask;
};

/* For `count` keys at the most. */
static inline bool digest_map_init(struct digest_map *map, uint32_t count)
{
    map->mask = rte_align64pow2(2ULL * count + 1) - 1;
    map->pairs = table_memory_map((map->mask + 1) * sizeof(*map->pairs));
    return map->pairs;
}

static inline void digest_map_destroy(struct digest_map *map)
{
    table_memory_unmap(map->pairs, (map->mask + 1) * sizeof(*map->pairs));
}

static inline void digest_map_prefetch(const struct digest_map *map, uint64_t key)
{
    __builtin_prefetch(&map->pairs[key & map->mask]);
}

/* The pair that has the key, or else the free one where it belongs. */
static inline struct digest_pair *digest_map_pair(const struct digest_map *map, uint64_t key)
{
    size_t at = key & map->mask;

    while (map->pairs[at].value && RARELY(map->pairs[at].key != key))
        at = (at + 1) & map->mask;
    return &map->pairs[at];
}

/* NULL if it is not there. */
static inline const void *digest_map_get(const struct digest_map *map, uint64_t key)
{
    return digest_map_pair(map, key)->value;
}

static inline void digest_map_set(struct digest_map *map, uint64_t key, const void *value)
{
    *digest_map_pair(map, key) = (struct digest_pair){key, value};
}

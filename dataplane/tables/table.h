/* Records by digest. The service thread writes; workers read without a lock. */
#pragma once

#include "dataplane/api/clock.h"
#include "dataplane/tables/memory.h"
#include "dataplane/tables/rcu.h"
#include "dataplane/tables/slabs.h"

#define TABLE_EPOCH_BITS 23

struct table {
    struct rte_hash *hash;
    struct rcu *rcu;
    struct slabs slabs;
    uint32_t epoch;
};

struct table_record {
    uint32_t epoch : TABLE_EPOCH_BITS;
    uint32_t size : 9; /* with this header; for any past SLAB_LARGEST, one more than that */
    ticks_t expires;
    char data[];
};

bool table_init(struct table *table, uint32_t capacity, struct rcu *rcu);
void table_destroy(struct table *table);
/* Of a hash that workers read meanwhile. The key's room is freed once none can be looking at it. */
void hash_remove(struct rte_hash *hash, struct rcu *rcu, uint64_t key);
/* Stores a copy of `data`, in place of any earlier one. False if there is no room. */
bool table_set(struct table *table, uint64_t key, const void *data, size_t size, ticks_t expires);
void table_remove(struct table *table, uint64_t key);
/* Starts an epoch. Only the first is 0. */
void table_mark(struct table *table);
/* Removes what has expired, and what was not set in this epoch. Returns how many. */
uint32_t table_sweep(struct table *table, ticks_t now);

/* The first record at or after `*position`, which it moves past that; NULL at the end. */
static inline const struct table_record *table_next(const struct table *table, uint32_t *position)
{
    const void *key;
    void *record;

    return rte_hash_iterate(table->hash, &key, &record, position) >= 0 ? record : NULL;
}

/* How many positions the records of a table of this capacity are spread over. */
static inline uint32_t table_positions(uint32_t capacity)
{
    return rte_align32pow2(RTE_MAX(capacity, DIGEST_HASH_FEWEST));
}

/* The data, good until the worker's next quiescent state; or NULL. */
static inline const void *table_find(const struct table *table, uint64_t key, ticks_t now)
{
    const struct table_record *record = digest_hash_find(table->hash, key);
    return record && now < record->expires ? record->data : NULL;
}

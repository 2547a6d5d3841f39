/* Records by digest. The service thread writes; workers read without a lock. */
#pragma once

#include "dataplane/api/clock.h"
#include "dataplane/tables/digest_index.h"
#include "dataplane/tables/memory.h"
#include "dataplane/tables/rcu.h"
#include "dataplane/tables/slabs.h"

#define TABLE_EPOCH_BITS 23

struct table {
    struct digest_index index;
    struct rcu *rcu;
    struct slabs slabs;
    uint32_t epoch;
};

struct table_record {
    uint64_t key;
    uint32_t epoch : TABLE_EPOCH_BITS;
    uint32_t size : 9; /* with this header; for any past SLAB_LARGEST, one more than that */
    ticks_t expires;
    char data[];
};

bool table_init(struct table *table, uint32_t capacity, struct rcu *rcu);
void table_destroy(struct table *table);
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
    return digest_index_next(&table->index, position);
}

/* How many positions the records are spread over. */
static inline uint32_t table_positions(const struct table *table)
{
    return digest_index_positions(&table->index);
}

static inline uint32_t table_count(const struct table *table)
{
    return table->index.count;
}

/* Whether or not it has expired. */
static inline const struct table_record *table_record_of(const struct table *table, uint64_t key)
{
    return digest_index_find(&table->index, key);
}

/* The data, good until the worker's next quiescent state; or NULL. */
static inline const void *table_find(const struct table *table, uint64_t key, ticks_t now)
{
    const struct table_record *record = table_record_of(table, key);
    return record && now < record->expires ? record->data : NULL;
}

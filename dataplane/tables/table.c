#include "dataplane/tables/table.h"

#include <stdlib.h>
#include <string.h>

bool table_init(struct table *table, uint32_t capacity, struct rcu *rcu)
{
    *table = (struct table){
        .hash = digest_hash_create(capacity, RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF), .rcu = rcu};
    return table->hash;
}

static void free_record(void *memory, uintptr_t table)
{
    const struct table_record *record = memory;

    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the argument is a position for others */
    slabs_give(&((struct table *)table)->slabs, memory, record->size);
}

void table_destroy(struct table *table)
{
    const void *key;
    void *record;

    for (uint32_t at = 0; table->hash && rte_hash_iterate(table->hash, &key, &record, &at) >= 0;)
        free_record(record, (uintptr_t)table);
    rte_hash_free(table->hash);
    slabs_destroy(&table->slabs);
}

static void free_position(void *hash, uintptr_t position)
{
    rte_hash_free_key_with_position(hash, (int32_t)position);
}

void hash_remove(struct rte_hash *hash, struct rcu *rcu, uint64_t key)
{
    int32_t position = rte_hash_del_key(hash, &key);

    if (position >= 0)
        rcu_retire(rcu, free_position, hash, (uintptr_t)position);
}

bool table_set(struct table *table, uint64_t key, const void *data, size_t size, ticks_t expires)
{
    struct table_record *record = slabs_take(&table->slabs, sizeof(*record) + size);
    if (!record)
        return false;
    *record = (struct table_record){table->epoch,
                                    RTE_MIN(sizeof(*record) + size, SLAB_LARGEST + 1UL), expires};
    memcpy(record->data, data, size);
    HASH_PUBLISHES(record);

    /* rte_hash replaces the pointer of an existing key and forgets the old one. */
    void *old = digest_hash_find(table->hash, key);
    if (rte_hash_add_key_data(table->hash, &key, record) != 0) {
        rcu_reclaim(table->rcu, true);
        if (rte_hash_add_key_data(table->hash, &key, record) != 0) {
            free_record(record, (uintptr_t)table);
            return false;
        }
    }
    if (old)
        rcu_retire(table->rcu, free_record, old, (uintptr_t)table);
    return true;
}

void table_remove(struct table *table, uint64_t key)
{
    void *record = digest_hash_find(table->hash, key);
    if (!record)
        return;
    hash_remove(table->hash, table->rcu, key);
    rcu_retire(table->rcu, free_record, record, (uintptr_t)table);
}

void table_mark(struct table *table)
{
    table->epoch = table->epoch % ((1U << TABLE_EPOCH_BITS) - 1) + 1;
}

uint32_t table_sweep(struct table *table, ticks_t now)
{
    uint32_t removed = 0;
    const void *key;
    void *data;

    for (uint32_t at = 0; rte_hash_iterate(table->hash, &key, &data, &at) >= 0;) {
        const struct table_record *record = data;
        if (record->epoch == table->epoch && now < record->expires)
            continue;
        table_remove(table, *(const uint64_t *)key);
        /* A removal may move another key into the place that it frees. */
        at--;
        removed++;
    }
    return removed;
}

#include "dataplane/tables/table.h"

#include <stdlib.h>
#include <string.h>

bool table_init(struct table *table, uint32_t capacity, struct rcu *rcu)
{
    *table = (struct table){.rcu = rcu};
    return digest_index_init(&table->index, RTE_MAX(capacity, DIGEST_HASH_FEWEST));
}

static void free_record(void *memory, uintptr_t table)
{
    const struct table_record *record = memory;

    /* NOLINTNEXTLINE(performance-no-int-to-ptr): for others, the argument is a number */
    slabs_give(&((struct table *)table)->slabs, memory, record->size);
}

void table_destroy(struct table *table)
{
    void *record;

    for (uint32_t at = 0; table->index.count && (record = digest_index_next(&table->index, &at));)
        free_record(record, (uintptr_t)table);
    digest_index_destroy(&table->index);
    slabs_destroy(&table->slabs);
}

bool table_set(struct table *table, uint64_t key, const void *data, size_t size, ticks_t expires)
{
    struct table_record *record = slabs_take(&table->slabs, sizeof(*record) + size);
    void *old = digest_index_find(&table->index, key);

    if (!record)
        return false;
    *record = (struct table_record){key, table->epoch,
                                    RTE_MIN(sizeof(*record) + size, SLAB_LARGEST + 1UL), expires};
    memcpy(record->data, data, size);
    if (old) {
        digest_index_replace(&table->index, old, record);
        rcu_retire(table->rcu, free_record, old, (uintptr_t)table);
    } else if (!digest_index_add(&table->index, record)) {
        free_record(record, (uintptr_t)table);
        return false;
    }
    return true;
}

void table_remove(struct table *table, uint64_t key)
{
    void *record = digest_index_find(&table->index, key);

    if (!record)
        return;
    digest_index_remove(&table->index, record);
    rcu_retire(table->rcu, free_record, record, (uintptr_t)table);
}

void table_mark(struct table *table)
{
    table->epoch = table->epoch % ((1U << TABLE_EPOCH_BITS) - 1) + 1;
}

uint32_t table_sweep(struct table *table, ticks_t now)
{
    uint32_t before = table_count(table);
    uint32_t at = 0;

    for (const struct table_record *record; (record = table_next(table, &at));)
        if (record->epoch != table->epoch || now >= record->expires)
            table_remove(table, record->key);
    return before - table_count(table);
}

#include "dataplane/tables/digest_index.h"

#include <assert.h>

#include "dataplane/tables/memory.h"

/* When it is full. Then few records lie past their homes. */
#define RECORDS_A_BUCKET 4

bool digest_index_init(struct digest_index *index, uint32_t capacity)
{
    *index = (struct digest_index){.size = capacity / RECORDS_A_BUCKET + 1, .capacity = capacity};
    index->buckets = table_memory_map(index->size * sizeof(*index->buckets));
    return index->buckets;
}

void digest_index_destroy(struct digest_index *index)
{
    table_memory_unmap(index->buckets, index->size * sizeof(*index->buckets));
}

static uint64_t slot_of(const void *record)
{
    assert((uintptr_t)record >> SIGNATURE_SHIFT == 0);
    return (uint64_t)digest_index_signature(*(const uint64_t *)record) << SIGNATURE_SHIFT |
           (uintptr_t)record;
}

/* Goes from the digest's home to the slot that has `before`, and adds `passing` to those on the
 * way. */
ALWAYS_INLINE void change_slot(struct digest_index *index, uint64_t digest, uint64_t before,
                               uint64_t after, int passing)
{
    for (struct digest_bucket *bucket = digest_index_home(index, digest);;
         bucket = digest_index_after(index, bucket)) {
        for (uint64_t ways = words_signed((const _Atomic uint64_t *)bucket,
                                          (uint16_t)(before >> SIGNATURE_SHIFT));
             ways; ways &= ways - 1) {
            size_t way = first_bit(ways) / 8;
            if (way < DIGEST_WAYS &&
                atomic_load_explicit(&bucket->slots[way], memory_order_relaxed) == before) {
                atomic_store_explicit(&bucket->slots[way], after, memory_order_release);
                return;
            }
        }
        atomic_store_explicit(&bucket->passed,
                              atomic_load_explicit(&bucket->passed, memory_order_relaxed) + passing,
                              memory_order_relaxed);
    }
}

bool digest_index_add(struct digest_index *index, void *record)
{
    if (index->count == index->capacity)
        return false;
    change_slot(index, *(const uint64_t *)record, 0, slot_of(record), 1);
    index->count++;
    return true;
}

void digest_index_replace(struct digest_index *index, const void *old, void *record)
{
    change_slot(index, *(const uint64_t *)old, slot_of(old), slot_of(record), 0);
}

void digest_index_remove(struct digest_index *index, const void *old)
{
    change_slot(index, *(const uint64_t *)old, slot_of(old), 0, -1);
    index->count--;
}

void *digest_index_next(const struct digest_index *index, uint32_t *position)
{
    void *record = NULL;

    for (; !record && *position < digest_index_positions(index); ++*position)
        record =
            digest_index_record(&index->buckets[*position / DIGEST_WAYS], *position % DIGEST_WAYS);
    return record;
}

/* Memory for the large tables, where a miss in the TLB would cost as much as the look-up. */
#pragma once

#include <rte_hash.h>

#define DIGEST_HASH_FEWEST 64U

/* What is mapped from now on lies on this NUMA node while that has room. Below 0: on any. */
void table_memory_prefer(int node);
/* Zeroed, touched only as it is used, and on huge pages where the kernel has any to give. */
void *table_memory_map(size_t size);
void table_memory_unmap(void *memory, size_t size);
/* The NUMA socket that stands for a heap of such memory, with `size` bytes free; or -1. */
int table_memory_heap(size_t size);
/* A table for `entries` keys that are 64-bit keyed digests. NULL if there is no memory. */
struct rte_hash *digest_hash_create(uint32_t entries, uint8_t flags);

/* Such a key is its own hash. */
static inline hash_sig_t digest_signature(uint64_t key)
{
    return (hash_sig_t)key;
}

static inline void *digest_hash_find(const struct rte_hash *hash, uint64_t key)
{
    void *data = NULL;
    rte_hash_lookup_with_hash_data(hash, &key, digest_signature(key), &data);
    return data;
}

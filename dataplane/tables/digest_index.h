/*
 * Finds records by the keyed digests that they start with. One thread writes, and any may read
 * meanwhile: a slot is one word, and a record never moves to another.
 *
 * It is for the tables that most messages read. A look-up takes two dozen instructions and one
 * cache line, which can be asked for ahead. rte_hash takes over a hundred, and waits for two.
 */
#pragma once

#include "dataplane/sip/vector/signatures.h"

#define DIGEST_WAYS 7

struct digest_bucket {
    _Atomic uint64_t slots[DIGEST_WAYS]; /* a signature above a record's address; or 0 */
    _Atomic uint64_t passed;             /* how many records found it full, and lie further on */
};

struct digest_index {
    struct digest_bucket *buckets;
    uint32_t size;
    uint32_t count, capacity; /* for the writer */
};

bool digest_index_init(struct digest_index *index, uint32_t capacity);
void digest_index_destroy(struct digest_index *index);

/* Its digest must not be there. False if there is no room. */
bool digest_index_add(struct digest_index *index, void *record);
/* `old` is there. A reader may still find it, until its next quiescent state. */
void digest_index_replace(struct digest_index *index, const void *old, void *record);
void digest_index_remove(struct digest_index *index, const void *old);
/* The first record at or after `*position`, which it moves past that; NULL at the end. */
void *digest_index_next(const struct digest_index *index, uint32_t *position);

static inline uint32_t digest_index_positions(const struct digest_index *index)
{
    return index->size * DIGEST_WAYS;
}

ALWAYS_INLINE struct digest_bucket *digest_index_home(const struct digest_index *index,
                                                      uint64_t digest)
{
    return &index->buckets[(uint32_t)digest * (uint64_t)index->size >> 32];
}

ALWAYS_INLINE struct digest_bucket *digest_index_after(const struct digest_index *index,
                                                       struct digest_bucket *bucket)
{
    return bucket + 1 < index->buckets + index->size ? bucket + 1 : index->buckets;
}

/* Never 0, as that of a free slot and of `passed` are. */
ALWAYS_INLINE uint16_t digest_index_signature(uint64_t digest)
{
    return (uint16_t)(digest ^ digest >> 32) | 1;
}

ALWAYS_INLINE uint64_t digest_index_matches(const struct digest_bucket *bucket, uint64_t digest)
{
    return words_signed((const _Atomic uint64_t *)bucket, digest_index_signature(digest));
}

ALWAYS_INLINE void *digest_index_record(const struct digest_bucket *bucket, size_t way)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the address shares its word */
    return (void *)(uintptr_t)low_bits(
        atomic_load_explicit(&bucket->slots[way], memory_order_acquire), SIGNATURE_SHIFT);
}

static inline void *digest_index_find(const struct digest_index *index, uint64_t digest)
{
    struct digest_bucket *bucket = digest_index_home(index, digest);

    for (uint32_t left = index->size; left--; bucket = digest_index_after(index, bucket)) {
        for (uint64_t ways = digest_index_matches(bucket, digest); ways; ways &= ways - 1) {
            uint64_t *record = digest_index_record(bucket, first_bit(ways) / 8);
            if (USUALLY(record && *record == digest))
                return record;
        }
        if (USUALLY(!atomic_load_explicit(&bucket->passed, memory_order_relaxed)))
            break;
    }
    return NULL;
}

/* Look-ups overlap if a burst takes these two steps first, each for all of its digests. */
ALWAYS_INLINE void digest_index_prefetch(const struct digest_index *index, uint64_t digest)
{
    __builtin_prefetch(digest_index_home(index, digest));
}

/* Asks for `size` bytes of the record that most likely has the digest, and returns it; or NULL. */
ALWAYS_INLINE void *digest_index_fetch(const struct digest_index *index, uint64_t digest,
                                       size_t size)
{
    const struct digest_bucket *bucket = digest_index_home(index, digest);
    uint64_t ways = digest_index_matches(bucket, digest);
    char *record = ways ? digest_index_record(bucket, first_bit(ways) / 8) : NULL;

    if (!record)
        return NULL;
#pragma GCC unroll 4
    for (size_t at = 0; at < size; at += 64)
        __builtin_prefetch(record + at);
    return record;
}

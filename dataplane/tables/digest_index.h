/*
 * Finds the entries of an array by their keyed digests, for one thread. It is for tables that most
 * messages read: a look-up takes a dozen instructions and one cache line, where rte_hash takes over
 * a hundred and two. Slots are probed in turn, and at most half are used.
 */
#pragma once

#include "dataplane/sip/vector/unit.h"

#define DIGEST_INDEX_NONE UINT32_MAX

struct digest_index {
    struct digest_slot {
        uint32_t signature; /* the low half of the digest */
        uint32_t entry;     /* from 1; 0 if the slot is free */
    } * slots;
    uint32_t size;
};

bool digest_index_init(struct digest_index *index, uint32_t entries);
void digest_index_destroy(struct digest_index *index);

/* No more may be there at once than it was made for. */
void digest_index_add(struct digest_index *index, uint64_t digest, uint32_t entry);
/* It must be there. */
void digest_index_remove(struct digest_index *index, uint64_t digest, uint32_t entry);

/* Where the search for a digest starts. */
static inline uint32_t digest_index_home(const struct digest_index *index, uint64_t digest)
{
    return (uint32_t)((uint32_t)digest * (uint64_t)index->size >> 32);
}

static inline uint32_t digest_index_after(const struct digest_index *index, uint32_t position)
{
    return position + 1 == index->size ? 0 : position + 1;
}

/*
 * The next entry that may have the digest, or DIGEST_INDEX_NONE. The caller compares the whole of
 * it. `position` starts at its home.
 */
static inline uint32_t digest_index_next(const struct digest_index *index, uint64_t digest,
                                         uint32_t *position)
{
    for (;;) {
        struct digest_slot slot = index->slots[*position];
        *position = digest_index_after(index, *position);
        if (USUALLY(slot.signature == (uint32_t)digest || !slot.entry))
            return slot.entry - 1;
    }
}

static inline void digest_index_prefetch(const struct digest_index *index, uint64_t digest)
{
    __builtin_prefetch(&index->slots[digest_index_home(index, digest)]);
}

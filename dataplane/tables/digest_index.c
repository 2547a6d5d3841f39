#include "dataplane/tables/digest_index.h"

#include "dataplane/tables/memory.h"

bool digest_index_init(struct digest_index *index, uint32_t entries)
{
    index->size = 2 * entries + 1;
    index->slots =
        entries < UINT32_MAX / 2 ? table_memory_map(index->size * sizeof(*index->slots)) : NULL;
    return index->slots;
}

void digest_index_destroy(struct digest_index *index)
{
    table_memory_unmap(index->slots, index->size * sizeof(*index->slots));
}

/* `entry` is as a slot has it. */
static uint32_t position_of(const struct digest_index *index, uint64_t digest, uint32_t entry)
{
    uint32_t position = digest_index_home(index, digest);

    while (index->slots[position].entry != entry)
        position = digest_index_after(index, position);
    return position;
}

void digest_index_add(struct digest_index *index, uint64_t digest, uint32_t entry)
{
    index->slots[position_of(index, digest, 0)] = (struct digest_slot){(uint32_t)digest, entry + 1};
}

/* Whatever was put past the slot moves back into it, so that no search stops short. */
void digest_index_remove(struct digest_index *index, uint64_t digest, uint32_t entry)
{
    uint32_t hole = position_of(index, digest, entry + 1);

    for (uint32_t at = digest_index_after(index, hole); index->slots[at].entry;
         at = digest_index_after(index, at)) {
        /* Both distances wrap alike. */
        if (at - digest_index_home(index, index->slots[at].signature) >= at - hole) {
            index->slots[hole] = index->slots[at];
            hole = at;
        }
    }
    index->slots[hole] = (struct digest_slot){0};
}

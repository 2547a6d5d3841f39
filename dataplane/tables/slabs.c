#include "dataplane/tables/slabs.h"

#include <sanitizer/asan_interface.h>
#include <stdlib.h>

#include "dataplane/tables/memory.h"

#define SLAB_SIZE (2UL << 20)

static size_t grains_of(size_t size)
{
    return (size + SLAB_GRAIN - 1) / SLAB_GRAIN;
}

static void *cut(struct slabs *slabs, size_t size)
{
    if (!slabs->newest || slabs->used + size > SLAB_SIZE) {
        char **slab = table_memory_map(SLAB_SIZE);
        if (!slab)
            return NULL;
        *slab = slabs->newest;
        slabs->newest = (char *)slab;
        slabs->used = SLAB_GRAIN;
    }
    slabs->used += size;
    return slabs->newest + slabs->used - size;
}

void *slabs_take(struct slabs *slabs, size_t size)
{
    if (size > SLAB_LARGEST)
        return malloc(size);
    void **taken = slabs->free[grains_of(size)];
    if (!taken)
        return cut(slabs, grains_of(size) * SLAB_GRAIN);
    ASAN_UNPOISON_MEMORY_REGION(taken, grains_of(size) * SLAB_GRAIN);
    slabs->free[grains_of(size)] = *taken;
    return taken;
}

void slabs_give(struct slabs *slabs, void *memory, size_t size)
{
    if (size > SLAB_LARGEST) {
        free(memory);
        return;
    }
    *(void **)memory = slabs->free[grains_of(size)];
    slabs->free[grains_of(size)] = memory;
    ASAN_POISON_MEMORY_REGION(memory, grains_of(size) * SLAB_GRAIN);
}

void slabs_destroy(struct slabs *slabs)
{
    while (slabs->newest) {
        char *slab = slabs->newest;
        slabs->newest = *(char **)slab;
        ASAN_UNPOISON_MEMORY_REGION(slab, SLAB_SIZE);
        table_memory_unmap(slab, SLAB_SIZE);
    }
}

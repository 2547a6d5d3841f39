/*
 * Memory for the records of a table, for one thread. Small ones are cut from huge pages, since a
 * worker that reads one of a million would otherwise miss in the TLB as well as in the cache.
 */
#pragma once

#include <stddef.h>

#define SLAB_GRAIN 16
#define SLAB_LARGEST 256

struct slabs {
    void *free[SLAB_LARGEST / SLAB_GRAIN + 1]; /* a list for each size */
    char *newest;                              /* each starts with the address of the one before */
    size_t used;                               /* of that one */
};

/* NULL if there is no memory. */
void *slabs_take(struct slabs *slabs, size_t size);
/* What is given back is kept for another record of that size. */
void slabs_give(struct slabs *slabs, void *memory, size_t size);
/* Whatever is larger than SLAB_LARGEST must have been given back. */
void slabs_destroy(struct slabs *slabs);

#include "dataplane/tables/memory.h"

#include <numaif.h>
#include <rte_eal.h>
#include <rte_malloc.h>
#include <stdio.h>
#include <sys/mman.h>

#define HUGE_PAGE (2UL << 20)
#define HEAP "tables"
/* Keys, buckets, overflow buckets and free lists, with the rounding up of each. */
#define HASH_BYTES_PER_ENTRY 64

/* The service thread touches a worker's tables first, and they would lie beside it instead. */
static int preferred_node = -1;

void table_memory_prefer(int node)
{
    preferred_node = node;
}

static void place(void *memory, size_t size)
{
    unsigned long nodes;

    if (preferred_node < 0 || preferred_node >= (int)(8 * sizeof(nodes)))
        return;
    nodes = 1UL << preferred_node;
    mbind(memory, size, MPOL_PREFERRED, &nodes, 8 * sizeof(nodes) + 1, 0);
}

void *table_memory_map(size_t size)
{
    size = RTE_ALIGN_CEIL(size, HUGE_PAGE);
    char *mapped = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapped == MAP_FAILED)
        return NULL;
    size_t lead = -(uintptr_t)mapped % HUGE_PAGE;
    if (lead)
        munmap(mapped, lead);
    munmap(mapped + lead + size, HUGE_PAGE - lead);
    madvise(mapped + lead, size, MADV_HUGEPAGE);
    place(mapped + lead, size);
    return mapped + lead;
}

void table_memory_unmap(void *memory, size_t size)
{
    if (memory)
        munmap(memory, RTE_ALIGN_CEIL(size, HUGE_PAGE));
}

static uint32_t signature_of(const void *key, uint32_t size, uint32_t seed)
{
    (void)size;
    (void)seed;
    return digest_signature(*(const uint64_t *)key);
}

static int digests_differ(const void *a, const void *b, size_t size)
{
    (void)size;
    return *(const uint64_t *)a != *(const uint64_t *)b;
}

/* EAL's own memory is of a size fixed at start; this heap grows with what is asked of it. */
static bool grow_heap(size_t size)
{
    size = RTE_ALIGN_CEIL(size + HUGE_PAGE / 2, HUGE_PAGE);
    void *memory = table_memory_map(size);
    return memory && rte_malloc_heap_memory_add(HEAP, memory, size, NULL, 0, HUGE_PAGE) == 0;
}

int table_memory_heap(size_t size)
{
    struct rte_malloc_socket_stats heap;

    if (rte_malloc_heap_get_socket(HEAP) < 0 && rte_malloc_heap_create(HEAP) != 0)
        return -1;
    int socket = rte_malloc_heap_get_socket(HEAP);
    bool ready = rte_malloc_get_socket_stats(socket, &heap) == 0 &&
                 (heap.greatest_free_size >= size || grow_heap(size));
    return ready ? socket : -1;
}

struct rte_hash *digest_hash_create(uint32_t entries, uint8_t flags)
{
    static unsigned serial;
    char name[RTE_HASH_NAMESIZE];

    entries = RTE_MAX(entries, DIGEST_HASH_FEWEST);
    snprintf(name, sizeof(name), "digests%u", serial++);
    struct rte_hash_parameters parameters = {
        .name = name,
        .entries = entries,
        .key_len = sizeof(uint64_t),
        .hash_func = signature_of,
        .socket_id =
            table_memory_heap((size_t)rte_align32pow2(entries + 1) * HASH_BYTES_PER_ENTRY + 65536),
        /* Without it an insert can fail while the table still has room. */
        .extra_flag = flags | RTE_HASH_EXTRA_FLAGS_EXT_TABLE,
    };
    struct rte_hash *hash = parameters.socket_id < 0 ? NULL : rte_hash_create(&parameters);
    /* For keys of this size it would call memcmp(). */
    if (hash)
        rte_hash_set_cmp_func(hash, digests_differ);
    return hash;
}

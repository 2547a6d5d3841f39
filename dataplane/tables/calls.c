#include "dataplane/tables/calls.h"

#include <rte_prefetch.h>
#include <stdatomic.h>

#define CALLS_PER_ANNEX 2

_Static_assert(sizeof(struct call) <= 224, "a call and its index must stay within 256 bytes");

static void pool_init(struct index_pool *pool, uint32_t capacity)
{
    *pool = (struct index_pool){.free = table_memory_map(capacity * sizeof(uint32_t)),
                                .capacity = capacity};
}

static bool pool_take(struct index_pool *pool, uint32_t *index)
{
    if (pool->free_count)
        *index = pool->free[--pool->free_count];
    else if (pool->high_water < pool->capacity)
        *index = pool->high_water++;
    else
        return false;
    return true;
}

static void pool_give(struct index_pool *pool, uint32_t index)
{
    pool->free[pool->free_count++] = index;
}

bool calls_init(struct calls *calls, uint32_t capacity)
{
    uint32_t annexes = capacity / CALLS_PER_ANNEX + 1;

    calls->entries = table_memory_map(capacity * sizeof(*calls->entries));
    calls->deadlines = table_memory_map(capacity * sizeof(*calls->deadlines));
    calls->annexes = table_memory_map(annexes * sizeof(*calls->annexes));
    calls->ended = table_memory_map(capacity * sizeof(*calls->ended));
    pool_init(&calls->entry_pool, capacity);
    pool_init(&calls->annex_pool, annexes);
    return calls->entry_pool.free && calls->annex_pool.free &&
           digest_index_init(&calls->index, capacity) && calls->entries && calls->deadlines &&
           calls->annexes && calls->ended;
}

void calls_destroy(struct calls *calls)
{
    size_t entries = calls->entry_pool.capacity;
    size_t annexes = calls->annex_pool.capacity;

    digest_index_destroy(&calls->index);
    table_memory_unmap(calls->entries, entries * sizeof(*calls->entries));
    table_memory_unmap(calls->deadlines, entries * sizeof(*calls->deadlines));
    table_memory_unmap(calls->annexes, annexes * sizeof(*calls->annexes));
    table_memory_unmap(calls->ended, entries * sizeof(*calls->ended));
    table_memory_unmap(calls->entry_pool.free, entries * sizeof(uint32_t));
    table_memory_unmap(calls->annex_pool.free, annexes * sizeof(uint32_t));
}

static bool attach_annex(struct calls *calls, struct call *call)
{
    if (!call->annex && pool_take(&calls->annex_pool, &call->annex))
        call->annex++;
    return call->annex;
}

static void keep_id(struct calls *calls, struct call *call, struct str id)
{
    size_t room = CALL_ID_INLINE;

    memcpy(call->call_id, id.p, id.len < room ? id.len : room);
    if (id.len > room && attach_annex(calls, call))
        memcpy(calls->annexes[call->annex - 1].call_id, id.p + room,
               min_u32((uint32_t)(id.len - room), CALL_ID_ANNEX));
    /* An annex that comes later, for marks, must not be taken for the rest of the Call-ID. */
    call->call_id_len = id.len > room && !call->annex ? 0 : (uint16_t)id.len;
}

static void recount(struct calls *calls)
{
    uint32_t count = calls->entry_pool.high_water - calls->entry_pool.free_count;
    atomic_store_explicit(&calls->count, count, memory_order_relaxed);
}

struct call *calls_add(struct calls *calls, uint64_t key, struct str call_id, ticks_t began)
{
    uint32_t index;

    if (!pool_take(&calls->entry_pool, &index))
        return NULL;
    struct call *call = &calls->entries[index];
    zero_bytes(call, offsetof(struct call, marks));
    call->key = key;
    call->began = began;
    digest_index_add(&calls->index, call);
    keep_id(calls, call, call_id);
    recount(calls);
    return call;
}

void calls_remove(struct calls *calls, struct call *call)
{
    digest_index_remove(&calls->index, call);
    if (RARELY(call->annex))
        pool_give(&calls->annex_pool, call->annex - 1);
    call->key = 0;
    *call_deadline(calls, call) = 0;
    pool_give(&calls->entry_pool, (uint32_t)(call - calls->entries));
    recount(calls);
}

bool call_grow_marks(struct calls *calls, struct call *call)
{
    if (call->mark_count >= CALL_MARKS + CALL_ANNEX_MARKS ||
        (call->mark_count >= CALL_MARKS && !attach_annex(calls, call)))
        return false;
    call->mark_count++;
    return true;
}

void call_put_id(const struct calls *calls, const struct call *call, struct writer *out)
{
    uint32_t len = call->call_id_len;

    put(out, (struct str){call->call_id, len ? min_u32(len, CALL_ID_INLINE) : CALL_ID_INLINE});
    if (RARELY(len > CALL_ID_INLINE))
        put(out, (struct str){calls->annexes[call->annex - 1].call_id,
                              min_u32(len - CALL_ID_INLINE, CALL_ID_ANNEX)});
    if (!len || len > CALL_ID_INLINE + CALL_ID_ANNEX)
        put(out, STR("..."));
}

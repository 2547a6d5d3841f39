/*
 * A cache of short-lived facts that any thread may read and write without a lock. It is of
 * fixed size: a new fact displaces the one in its set that would have expired first.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "dataplane/api/clock.h"

#define CACHE_SETS 16384
#define CACHE_WAYS 4

struct cache {
    /* Nothing lives past this, which spares most look-ups the trip to memory. */
    _Atomic ticks_t horizon;
    /* `check` is the key XOR the fact, so a torn entry matches no key. */
    struct cache_entry {
        _Atomic uint64_t check, fact;
    } __attribute__((aligned(16))) sets[CACHE_SETS][CACHE_WAYS] __attribute__((aligned(64)));
};

/* `key` is a keyed digest and `value` is not 0. */
void cache_set(struct cache *cache, uint64_t key, uint32_t value, ticks_t expires);
uint32_t cache_search(const struct cache *cache, uint64_t key, ticks_t now);

static inline bool cache_is_empty(const struct cache *cache, ticks_t now)
{
    return now >= atomic_load_explicit(&cache->horizon, memory_order_relaxed);
}

/* 0 if there is no such fact. */
static inline uint32_t cache_get(const struct cache *cache, uint64_t key, ticks_t now)
{
    return cache_is_empty(cache, now) ? 0 : cache_search(cache, key, now);
}

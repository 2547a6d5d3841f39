#include "dataplane/tables/cache.h"

#define load(word) atomic_load_explicit(word, memory_order_relaxed)

void cache_set(struct cache *cache, uint64_t key, uint32_t value, ticks_t expires)
{
    struct cache_entry *set = cache->sets[key % CACHE_SETS];
    struct cache_entry *chosen = set;

    for (struct cache_entry *entry = set; entry < set + CACHE_WAYS; entry++) {
        uint64_t fact = load(&entry->fact);
        if ((load(&entry->check) ^ fact) == key) {
            chosen = entry;
            break;
        }
        if ((ticks_t)fact < (ticks_t)load(&chosen->fact))
            chosen = entry;
    }
    uint64_t fact = (uint64_t)value << 32 | expires;
    atomic_store_explicit(&chosen->fact, fact, memory_order_relaxed);
    atomic_store_explicit(&chosen->check, key ^ fact, memory_order_relaxed);

    ticks_t horizon = load(&cache->horizon);
    while (horizon < expires && !atomic_compare_exchange_weak(&cache->horizon, &horizon, expires))
        continue;
}

uint32_t cache_search(const struct cache *cache, uint64_t key, ticks_t now)
{
    const struct cache_entry *set = cache->sets[key % CACHE_SETS];

    for (const struct cache_entry *entry = set; entry < set + CACHE_WAYS; entry++) {
        uint64_t fact = load(&entry->fact);
        if ((load(&entry->check) ^ fact) == key)
            return now < (ticks_t)fact ? (uint32_t)(fact >> 32) : 0;
    }
    return 0;
}

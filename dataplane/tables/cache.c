#include "dataplane/tables/cache.h"

#define load(word) atomic_load_explicit(word, memory_order_relaxed)

void memo_set(struct memo *memo, uint64_t key, uint32_t value, ticks_t expires)
{
    struct memo_entry *set = memo->sets[key % MEMO_SETS];
    struct memo_entry *chosen = set;

    for (struct memo_entry *entry = set; entry < set + MEMO_WAYS; entry++) {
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

    ticks_t horizon = load(&memo->horizon);
    while (horizon < expires && !atomic_compare_exchange_weak(&memo->horizon, &horizon, expires))
        continue;
}

uint32_t memo_search(const struct memo *memo, uint64_t key, ticks_t now)
{
    const struct memo_entry *set = memo->sets[key % MEMO_SETS];

    for (const struct memo_entry *entry = set; entry < set + MEMO_WAYS; entry++) {
        uint64_t fact = load(&entry->fact);
        if ((load(&entry->check) ^ fact) == key)
            return now < (ticks_t)fact ? (uint32_t)(fact >> 32) : 0;
    }
    return 0;
}

/*
 * A cache of short-lived facts that any thread may read and write without a lock. It is of
 * fixed size: a new fact displaces the one in its set that would have expired first.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "dataplane/api/clock.h"

#define MEMO_SETS 16384
#define MEMO_WAYS 4

struct memo {
    /* Nothing lives past this, which spares most look-ups the trip to memory. */
    _Atomic ticks_t horizon;
    /* `check` is the key XOR the fact, so a torn entry matches no key. */
    struct memo_entry {
        _Atomic uint64_t check, fact;
    } __attribute__((aligned(16))) sets[MEMO_SETS][MEMO_WAYS] __attribute__((aligned(64)));
};

/* `key` is a keyed digest and `value` is not 0. */
void memo_set(struct memo *memo, uint64_t key, uint32_t value, ticks_t expires);
uint32_t memo_search(const struct memo *memo, uint64_t key, ticks_t now);

static inline bool memo_is_empty(const struct memo *memo, ticks_t now)
{
    return now >= atomic_load_explicit(&memo->horizon, memory_order_relaxed);
}

/* 0 if there is no such fact. */
static inline uint32_t memo_get(const struct memo *memo, uint64_t key, ticks_t now)
{
    return memo_is_empty(memo, now) ? 0 : memo_search(memo, key, now);
}

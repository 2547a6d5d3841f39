/* What one thread has counted. Any other may read it. */
#pragma once

#include <stdatomic.h>

#include "dataplane/api/channel.h"

struct counters {
    _Atomic uint64_t verdicts[VERDICT_COUNT];
    _Atomic uint64_t sizes[API_SIZE_BUCKETS], size_sum;
    _Atomic uint64_t scanned_generally;
};

/* Only its own thread writes a counter, so this needs no atomic addition. */
static inline void counter_add(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

static inline void count_many(struct counters *counters, enum verdict verdict, uint64_t times)
{
    counter_add(&counters->verdicts[verdict], times);
}

static inline void count(struct counters *counters, enum verdict verdict)
{
    count_many(counters, verdict, 1);
}

static inline void count_size(struct counters *counters, const struct sip_measure *measure)
{
    if (!measure->limit)
        return;
    uint32_t thousandths = (1000 * measure->size - 1) / measure->limit;
    counter_add(&counters->sizes[min_u32(thousandths / 100, API_SIZE_BUCKETS - 1)], 1);
    counter_add(&counters->size_sum, thousandths + 1);
}

/* The tables and the pipe, beneath the proxy. */
#include "tests/unit/support/talk.h"

Test(table, a_sweep_keeps_exactly_what_is_current, .init = start_usual, .fini = finish)
{
    struct table *table = &rig.shared.tables->bindings;
    const uint64_t count = 1000;

    /* Few signatures, so that keys spill into the overflow buckets. */
    for (int round = 0; round < 3; round++) {
        for (uint64_t i = 0; i < count; i++)
            cr_assert(table_set(table, i << 32 | i % 7, &i, sizeof(i), 10));
        cr_assert_not(table_set(table, UINT64_MAX, &count, sizeof(count), 10));
        table_mark(table);
        for (uint64_t i = 0; i < count; i += 3)
            cr_assert(table_set(table, i << 32 | i % 7, &i, sizeof(i), i % 2 ? 10 : 5));
        table_sweep(table, 5);
        for (uint64_t i = 0; i < count; i++)
            cr_assert_eq(table_find(table, i << 32 | i % 7, 0) != NULL, i % 6 == 3, "key %lu", i);
    }
}

Test(cache, forgets_what_would_expire_first)
{
    static struct cache cache;

    for (uint32_t i = 1; i <= CACHE_WAYS + 1; i++)
        cache_set(&cache, (uint64_t)i * CACHE_SETS, i, i == 2 ? 5 : 10);
    for (uint32_t i = 1; i <= CACHE_WAYS + 1; i++)
        cr_assert_eq(cache_get(&cache, (uint64_t)i * CACHE_SETS, 1), i == 2 ? 0 : i);
    cr_assert_eq(cache_get(&cache, CACHE_SETS, 10), 0);
}

Test(pipe, keeps_records_whole_and_in_order_as_it_wraps)
{
    static struct pipe pipe;
    struct api_record record;
    size_t read = 1;

    for (size_t next = 1; next < 560;) {
        for (size_t size; pipe_has_room(&pipe, size = next * 2503, 0); next++) {
            memset(pipe_begin(&pipe, size), (int)next, size);
            pipe_commit(&pipe, API_DIVERT, size);
        }
        for (int i = 0; i < 5 && pipe_peek(&pipe, &record); i++, read++) {
            const char *bytes = record.data;
            cr_assert(record.size == read * 2503 && bytes[0] == (char)read &&
                      bytes[record.size - 1] == (char)read);
            pipe_pop(&pipe, &record);
        }
    }
    cr_assert_gt(pipe.written, 10UL * PIPE_SIZE);
}

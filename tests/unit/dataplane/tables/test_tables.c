/* The tables and the pipe, beneath the proxy. */
#include "tests/unit/support/talk.h"

Test(table, a_sweep_keeps_exactly_what_is_current, .init = start_usual, .fini = finish)
{
    struct table *table = &rig.shared.tables->bindings;
    const uint64_t count = 1000;

    /* All have one home, so that they spill into the buckets after it. */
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

Test(table, agrees_with_a_plain_array_through_churn, .init = start_usual, .fini = finish)
{
    struct tables *tables = rig.shared.tables;
    g_autoptr(GRand) dice = g_rand_new_with_seed(7);
    static uint32_t sizes[1000];
    char data[600];
    uint32_t count = 0;

    for (int round = 0; round < 100000; round++) {
        uint32_t i = g_rand_int(dice) % ARRAY_SIZE(sizes);
        /* Every other key is at home in the last bucket, with a signature that they share. */
        uint64_t key = i % 2 ? (uint64_t)i << 48 | UINT32_MAX : i * 0x9e3779b97f4a7c15;
        const char *found = table_find(&tables->bindings, key, 0);
        if (!found != !sizes[i] ||
            (found && (found[0] != (char)i || found[sizes[i] - 1] != (char)i)))
            cr_assert_fail("key %u in round %d", i, round);
        count -= sizes[i] != 0;
        sizes[i] = round % 4 ? 1 + g_rand_int(dice) % sizeof(data) : 0;
        count += sizes[i] != 0;
        if (sizes[i])
            table_set(&tables->bindings, key, memset(data, (char)i, sizes[i]), sizes[i], 10);
        else
            table_remove(&tables->bindings, key);
        rcu_reclaim(&tables->rcu, true);
    }
    cr_assert_eq(table_count(&tables->bindings), count);
    cr_assert_eq(table_sweep(&tables->bindings, 10), count);
    for (uint32_t i = 0; i < tables->bindings.index.size; i++)
        cr_assert_eq(tables->bindings.index.buckets[i].passed, 0);
}

static struct ip_addr ipv4_of(uint32_t number)
{
    return ip_from_wire(&(uint32_t){htobe32(number)}, true);
}

static const struct api_ip_route *longest_match(const struct api_network *config,
                                                const struct ip_addr *to)
{
    const struct api_ip_route *best = NULL;

    for (const struct api_ip_route *route = config->routes;
         route < config->routes + config->route_count; route++)
        if (ip_in_prefix(to, &route->prefix, route->length) &&
            (!best || route->length > best->length))
            best = route;
    return best && best->interface != API_NO_INTERFACE ? best : NULL;
}

Test(ip_routes, are_by_the_longest_match_and_every_address_is_found, .init = start_usual,
     .fini = finish)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(1812);

    for (uint32_t count = 0; count < 60; count++) {
        size_t size = sizeof(struct api_network) + count * sizeof(struct api_ip_route);
        g_autofree struct api_network *config = g_malloc0(size);
        *config = (struct api_network){.address_count = API_MAX_ADDRESSES, .route_count = count};
        for (uint32_t i = 0; i < API_MAX_ADDRESSES; i++)
            config->addresses[i].addr = ipv4_of(count << 24 | i * i);
        /* With few bits to differ in they nest, and some reach the first and the last address. */
        for (uint32_t i = 0; i < count; i++) {
            uint8_t length = (uint8_t)g_rand_int_range(dice, 0, 33);
            uint32_t prefix = (g_rand_int(dice) & 0xc0100003) ^ -(i % 2);
            config->routes[i] = (struct api_ip_route){
                .prefix = ipv4_of(prefix & ~(uint32_t)(0xffffffffULL >> length)),
                .length = length,
                .interface = i % 7 == 6 ? API_NO_INTERFACE : 0};
        }
        struct network *network = network_build(config, size, &rig.shared.tables->keys, 2);
        for (uint32_t i = 0; i < 500; i++) {
            struct ip_addr to = ipv4_of(((g_rand_int(dice) & 0xc0100003) ^ -(i % 2)) + i % 3 - 1);
            cr_assert_eq(network_route(network, &to), longest_match(network->config, &to));
        }
        for (const struct local_address *local = network->addresses;
             local < network->addresses + API_MAX_ADDRESSES; local++)
            cr_assert(network_local(network, &local->addr) == local &&
                      network_local_by_id(network, local->id) == local);
        struct ip_addr stranger = ipv4_of(count << 24 | 2);
        cr_assert_null(network_local(network, &stranger));
        network_free(network);
    }
}

Test(ledger, tells_each_tunnel_the_sum_of_its_changes)
{
    static struct tunnel tunnels[9];
    struct api_tunnel_state shares[2 * ARRAY_SIZE(tunnels)] = {0};
    struct tunnel_ledger ledger = {0};

    for (size_t i = 0; i < ARRAY_SIZE(shares); i++) {
        tunnels[i / 2].slot = (uint16_t)(i / 2 + 1);
        tunnels[i / 2].capacity = 200;
        cr_assert(tunnel_resize(&tunnels[i / 2], &shares[i], 0, 100, false));
    }
    /* More tunnels than the ledger has entries for. Of each, one call is confirmed and one ends. */
    for (size_t i = 0; i < ARRAY_SIZE(shares); i++)
        ledger_resize(&ledger, &tunnels[i / 2], &shares[i], i % 2 ? 0 : (uint32_t)i, 0);
    ledger_post(&ledger);
    for (size_t i = 0; i < ARRAY_SIZE(tunnels); i++)
        cr_assert(tunnel_state(&tunnels[i]).confirmed == 2 * i &&
                  !tunnel_state(&tunnels[i]).temporary);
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

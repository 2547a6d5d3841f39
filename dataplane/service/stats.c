#include "dataplane/service/stats.h"

#include "dataplane/sip/isa.h"

static void add_counters(struct api_stats *stats, const struct counters *counters)
{
    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++)
        stats->verdicts[verdict] += counters->verdicts[verdict];
    for (unsigned i = 0; i < API_SIZE_BUCKETS; i++)
        stats->sizes[i] += counters->sizes[i];
    stats->size_sum += counters->size_sum;
    stats->scanned_generally += counters->scanned_generally;
}

void stats_write(const struct service *service, const struct api_query *query, struct evbuffer *out)
{
    const struct worker_shared *shared = &service->shared;
    const struct policy *policy = shared->tables->policy;
    struct api_tunnel_state tunnels[API_MAX_TUNNELS];
    struct api_stats stats = {.query = *query,
                              .policy = policy->config->serial,
                              .users = table_count(&shared->tables->bindings),
                              .isa = isa_in_use,
                              .tunnel_count = policy->config->tunnel_count};

    add_counters(&stats, &service->counters);
    for (unsigned id = 0; id < service->setup.worker_count; id++) {
        add_counters(&stats, &shared->workers[id]->output.counters);
        stats.calls += shared->workers[id]->proxy.reservations.calls.count;
    }
    for (unsigned i = 0; i < shared->ports.count; i++) {
        struct rte_eth_stats port;
        if (shared->ports.list[i].owns_pool)
            stats.buffers_in_use += rte_mempool_in_use_count(shared->ports.list[i].pool);
        if (rte_eth_stats_get(shared->ports.list[i].id, &port) == 0)
            stats.missed += port.imissed;
    }
    for (uint32_t i = 0; i < stats.tunnel_count; i++)
        tunnels[i] = tunnel_state(policy->tunnels[i + 1]);
    api_write(out, API_STATS, &stats, sizeof(stats),
              (struct str){(const char *)tunnels, stats.tunnel_count * sizeof(tunnels[0])});
}

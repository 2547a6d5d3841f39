#include "dataplane/service/stats.h"

#include "dataplane/service/port_report.h"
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

void stats_write(struct service *service, const struct api_query *query, struct evbuffer *out)
{
    const struct worker_shared *shared = &service->shared;
    const struct policy *policy = shared->tables->policy;
    /* The tunnels, and then the ports. */
    static uint64_t lists[(API_MAX_TUNNELS * sizeof(struct api_tunnel_state) +
                           PORT_REPORT_MOST * sizeof(struct api_port)) /
                          sizeof(uint64_t)];
    struct api_tunnel_state *tunnels = (struct api_tunnel_state *)lists;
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
    for (unsigned i = 0; i < shared->ports.count; i++)
        if (shared->ports.list[i].owns_pool)
            stats.buffers_in_use += rte_mempool_in_use_count(shared->ports.list[i].pool);
    for (uint32_t i = 0; i < stats.tunnel_count; i++)
        tunnels[i] = tunnel_state(policy->tunnels[i + 1]);
    size_t size = api_padded(stats.tunnel_count * sizeof(tunnels[0]));
    stats.port_count = port_report(service, (struct api_port *)(lists + size / sizeof(lists[0])));
    api_write(out, API_STATS, &stats, sizeof(stats),
              (struct str){(const char *)lists, size + stats.port_count * sizeof(struct api_port)});
}

/*
 * A cursor goes round the table of bindings once in each interval. The table is in the order of a
 * keyed hash, so the phones are spread evenly, and each comes at the same point of every round.
 */
#include "dataplane/service/keepalive.h"

#include "dataplane/proxy/location.h"

#define STEP_MS 10
#define IDLE_MS 200
#define BATCH 256

struct batch {
    struct service *service;
    unsigned count;
    struct sip_flow flows[BATCH];
};

static void hand_to_a_worker(struct batch *batch)
{
    struct service *service = batch->service;
    struct worker *worker =
        service->shared.workers[service->keepalive_turn++ % service->threads_started];
    size_t size = batch->count * sizeof(batch->flows[0]);

    if (pipe_has_room(&worker->from_control, size, PIPE_SIZE / 2)) {
        memcpy(pipe_begin(&worker->from_control, size), batch->flows, size);
        pipe_commit(&worker->from_control, API_KEEP_ALIVE, size);
        worker_wake(worker);
    } else {
        count_many(&service->counters, VERDICT_WORKER_BUSY, batch->count);
    }
    batch->count = 0;
}

static bool is_behind_nat(const struct api_bindings *bindings, const struct api_binding *binding)
{
    struct sip_flow contact;
    struct sip_uri uri;

    return !(binding_next_uri(bindings, binding, &uri) && sip_uri_flow(&uri, SIP_UDP, &contact) &&
             sip_same_peer(&contact, &binding->flow));
}

/* Only the node that has the address which the phone registered at can get through to it. */
static void add_phones(struct batch *batch, const struct api_bindings *bindings, unsigned interface,
                       ticks_t now)
{
    const struct network *network = batch->service->shared.tables->network;

    for (const struct api_binding *binding = bindings->list;
         binding < bindings->list + bindings->count; binding++) {
        const struct sip_flow *flow = &binding->flow;
        const struct api_ip_route *way = flow->transport == SIP_UDP && now < binding->expires &&
                                                 network_local(network, &flow->local)
                                             ? network_route(network, &flow->remote)
                                             : NULL;
        if (!way || way->interface != interface || !is_behind_nat(bindings, binding))
            continue;
        batch->flows[batch->count++] = *flow;
        if (batch->count == BATCH)
            hand_to_a_worker(batch);
    }
}

static void advance(struct batch *batch, unsigned interface, uint64_t period, uint64_t milliseconds)
{
    const struct table *table = &batch->service->shared.tables->bindings;
    struct keepalive_cursor *cursor = &batch->service->keepalives[interface];
    uint64_t positions = table_positions(table);
    uint64_t round = milliseconds / period;
    ticks_t now = ticks_now();

    if (cursor->period != period || round > cursor->round + 1)
        *cursor = (struct keepalive_cursor){period, round,
                                            (uint32_t)(milliseconds % period * positions / period)};
    uint64_t end = round > cursor->round ? UINT32_MAX : milliseconds % period * positions / period;
    while (cursor->position < end && cursor->empty_until < end) {
        uint32_t next = cursor->position;
        const struct table_record *record = table_next(table, &next);
        if (!record || next > end) {
            cursor->empty_until = record ? next - 1 : UINT32_MAX - 1;
            break;
        }
        cursor->position = next;
        add_phones(batch, (const struct api_bindings *)record->data, interface, now);
    }
    if (round > cursor->round)
        *cursor = (struct keepalive_cursor){period, round};
}

unsigned keepalive_step(struct service *service)
{
    const struct policy *policy = service->shared.tables->policy;
    struct batch batch = {service};
    unsigned pause = IDLE_MS;
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    for (unsigned i = 0; service->threads_started && i < service->setup.interface_count; i++) {
        uint32_t period = policy->config->interfaces[i].nat_keepalive;
        if (!period) {
            service->keepalives[i].period = 0;
            continue;
        }
        advance(&batch, i, period, (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000);
        pause = STEP_MS;
    }
    if (batch.count)
        hand_to_a_worker(&batch);
    return pause;
}

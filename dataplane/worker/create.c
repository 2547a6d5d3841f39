/* Makes and frees the workers and what they share. */
#include <sys/eventfd.h>
#include <unistd.h>

#include "dataplane/net/buffers.h"
#include "dataplane/proxy/handoff.h"
#include "dataplane/tables/numa.h"
#include "dataplane/worker/dispatch.h"
#include "dataplane/worker/refusal.h"

#define INBOX_SIZE 4096
#define KERNEL_RING_SIZE 2048

/* Call-IDs do not spread quite evenly, so each of several shards has some room to spare. */
static uint32_t calls_per_shard(const struct api_setup *setup)
{
    uint32_t share = setup->max_calls / setup->worker_count;
    return setup->worker_count == 1 ? share : share + share / 32 + 64;
}

static void publish(void *proxy)
{
    proxy_publish(proxy);
}

static bool connect_workers(struct worker *from, struct worker *to)
{
    unsigned size =
        rte_align32pow2(max_u32(INBOX_SIZE / (from->shared->setup->worker_count - 1), 512));
    char name[RTE_RING_NAMESIZE];

    snprintf(name, sizeof(name), "inbox%u.%u", to->id, from->id);
    to->inboxes[from->id] = from->proxy.outbox.lanes[to->id].ring = ring_create_near(
        name, sizeof(struct handoff), size, worker_numa_node(to->shared->setup, to->id),
        RING_F_SP_ENQ | RING_F_SC_DEQ);
    return to->inboxes[from->id];
}

static bool create_worker(struct worker_shared *shared, unsigned id)
{
    const struct api_setup *setup = shared->setup;
    struct worker *worker = shared->workers[id] = table_memory_map(sizeof(*worker));

    if (!worker)
        return false;
    worker->shared = shared;
    worker->id = id;
    worker->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    for (unsigned i = 0; i < shared->ports.count; i++) {
        const struct port *port = &shared->ports.list[i];
        for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
            if (queue_owner(&shared->ports, port, queue) == id) {
                worker->queues[worker->queue_count].port = port;
                worker->queues[worker->queue_count++].queue = queue;
            }
        }
    }
    output_init(&worker->output, &shared->ports, id, shared->to_kernel);
    worker->proxy.tables = worker->proxy.paths.tables = shared->tables;
    worker->proxy.kept_invites = shared->kept_invites;
    worker->proxy.paths.ports = &shared->ports;
    worker->proxy.reservations = (struct reservations){.tables = shared->tables,
                                                       .journal = &shared->journals.list[id],
                                                       .tell_need = dispatch_need,
                                                       .owner = worker,
                                                       .worker = id,
                                                       .workers = setup->worker_count};
    worker->output.before_sending = publish;
    worker->output.on_link_down = refusal_note_unsent;
    worker->output.argument = &worker->proxy;
    return worker->wake_fd >= 0 &&
           calls_init(&worker->proxy.reservations.calls, calls_per_shard(setup)) &&
           reassembly_init(&worker->reassembly, setup->max_fragments, setup->fragment_timeout);
}

bool workers_create(struct worker_shared *shared, const struct api_setup *setup,
                    struct writer *error)
{
    *shared = (struct worker_shared){.setup = setup,
                                     .run_dir = shared->run_dir,
                                     .service_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
    ports_plan(&shared->ports, setup);
    if (!ports_open(&shared->ports, setup, shared->run_dir, error))
        return false;
    if (!journals_create(&shared->journals, shared->run_dir, setup->worker_count) ||
        !(shared->kept_invites = kept_invites_create(shared->run_dir))) {
        put(error, STR("cannot make the journal of calls, or the list of kept INVITEs, in the run "
                       "directory: "));
        put(error, str_of(strerror(errno)));
        return false;
    }
    table_memory_prefer(worker_numa_node(setup, 0));
    shared->tables = tables_create(setup);
    shared->to_kernel = rte_ring_create_elem("kernel", sizeof(struct kernel_item), KERNEL_RING_SIZE,
                                             SOCKET_ID_ANY, RING_F_SC_DEQ);
    bool made = shared->service_fd >= 0 && shared->tables && shared->to_kernel;
    for (unsigned id = 0; made && id < setup->worker_count; id++) {
        table_memory_prefer(worker_numa_node(setup, id));
        made = create_worker(shared, id);
    }
    /* The tables that all of them read grow later. */
    table_memory_prefer(worker_numa_node(setup, 0));
    for (unsigned from = 0; made && from < setup->worker_count; from++)
        for (unsigned to = 0; made && to < setup->worker_count; to++)
            made = from == to || connect_workers(shared->workers[from], shared->workers[to]);
    if (!made)
        put(error, STR("not enough memory for the tables; lower `limits`"));
    return made;
}

void workers_destroy(struct worker_shared *shared)
{
    for (unsigned id = 0; id < API_MAX_WORKERS && shared->workers[id]; id++) {
        struct worker *worker = shared->workers[id];
        reassembly_destroy(&worker->reassembly);
        calls_destroy(&worker->proxy.reservations.calls);
        close(worker->wake_fd);
        for (unsigned from = 0; from < API_MAX_WORKERS; from++)
            rte_ring_free(worker->inboxes[from]);
        table_memory_unmap(worker, sizeof(*worker));
    }
    rte_ring_free(shared->to_kernel);
    tables_free(shared->tables);
    journals_close(&shared->journals);
    kept_invites_close(shared->kept_invites);
    ports_close(&shared->ports);
    close(shared->service_fd);
}

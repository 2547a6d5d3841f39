#include "dataplane/service/port_report.h"

#include "dataplane/api/log.h"
#include "dataplane/net/buffers.h"
#include "dataplane/net/linux_port.h"
#include "dataplane/net/port_start.h"
#include "dataplane/tables/numa.h"

static void warn_of_far_workers(const struct api_setup *setup, const struct port *port)
{
    FOR_EACH_CABLED(device, port) {
        int node = device_numa_node(device);
        for (unsigned id = 0; node >= 0 && id < setup->worker_count; id++) {
            int own = worker_numa_node(setup, id);
            if (own < 0)
                log_line(
                    "warning: %s is on NUMA node %d, and the worker is not pinned; give `workers` "
                    "CPUs from /sys/devices/system/node/node%d/cpulist",
                    device->name, node, node);
            else if (own != node)
                log_line("warning: %s is on NUMA node %d, and the worker on CPU %d is on node %d, "
                         "which is slower",
                         device->name, node, setup->worker_cpus[id], own);
        }
    }
}

static void log_choices(const struct service *service, const struct port *port)
{
    char text[256];
    struct writer rest = writer_on(text, sizeof(text));

    put(&rest, STR("offloads: "));
    size_t before = rest.len;
    port_put_offloads(port, &rest);
    if (rest.len == before)
        put(&rest, STR("none"));
    if (numa_has_several_nodes() && rte_eal_has_hugepages() && port->pool->socket_id >= 0)
        put_format(&rest, "; buffers on NUMA node %d", port->pool->socket_id);
    if (port->rx_queues < service->setup.worker_count)
        put(&rest, STR("; with fewer queues than workers, frames are spread in software"));
    log_line("%s: driver %s; MTU %u; queues: %u receive, %u transmit; %.*s", port->device.name,
             port->device.driver, port->mtu, port->rx_queues, port->tx_queues,
             STR_FMT(written(&rest)));
}

void port_report_choices(const struct service *service)
{
    const struct ports *ports = &service->shared.ports;

    for (const struct port *port = ports->list; port < ports->list + ports->count; port++) {
        log_choices(service, port);
        warn_of_far_workers(&service->setup, port);
    }
    for (unsigned id = 0; id < service->setup.worker_count; id++)
        if (worker_numa_node(&service->setup, id) >= 0)
            log_line("the worker on CPU %d has its tables on NUMA node %d",
                     service->setup.worker_cpus[id], worker_numa_node(&service->setup, id));
}

void port_report_count(const struct service *service, struct port *port)
{
    FOR_EACH_CABLED(device, port) {
        uint64_t now[PORT_COUNT_KINDS] = {0};
        if (device->link == API_LINK_RESETTING || !device_read_counters(device, now))
            continue;
        if (device->kind == DEVICE_LINUX)
            linux_port_add_losses(port, now);
        /* What a backup receives is thrown away, so what it misses is no loss. */
        if (port->member_count &&
            !(service->watches[port->index].in_use >> (device - port->members) & 1))
            device->last_read[PORT_MISSED] = now[PORT_MISSED];
        device_count(device, now);
    }
}

static struct api_port row_of(const struct port *port, const struct device *device)
{
    struct api_port row = {.speed = device->speed,
                           .resets = device->resets,
                           .numa_node = device_numa_node(device),
                           .rx_queues = port->rx_queues,
                           .tx_queues = port->tx_queues,
                           .link = device->link,
                           .can_reset = device->kind == DEVICE_PCI};
    char text[sizeof(row.offloads)];
    struct writer offloads = writer_on(text, sizeof(text) - 1);

    memcpy(row.counts, device->counts, sizeof(row.counts));
    memcpy(row.device, device->name, sizeof(row.device));
    snprintf(row.driver, sizeof(row.driver), "%s", device->driver);
    port_put_offloads(port, &offloads);
    memcpy(row.offloads, text, offloads.len);
    return row;
}

/* A Linux interface may wait for its other end, as a veth does, without that being a fault. */
static bool is_needed(const struct port *port, const struct port_watch *watch)
{
    if (port->device.kind == DEVICE_LINUX)
        return watch->has_had_link || port->floats;
    return port->device.kind == DEVICE_PCI || port->member_count;
}

/* Returns the row after its own and its members'. */
static struct api_port *report_port(const struct service *service, const struct port *port,
                                    struct api_port *whole)
{
    const struct port_watch *watch = &service->watches[port->index];
    struct api_port *row = whole + 1;

    *whole = row_of(port, &port->device);
    whole->needed = is_needed(port, watch);
    whole->counts[PORT_TX_FULL] = watch->tx_full;
    for (unsigned id = 0; id < service->setup.worker_count; id++) {
        const struct tx_batch *batch = &service->shared.workers[id]->output.batches[port->index];
        whole->counts[PORT_TX_FULL] += batch->tx_full;
        whole->counts[PORT_LINK_DOWN] += batch->link_down;
    }
    for (unsigned i = 0; i < port->member_count; i++, row++) {
        *row = row_of(port, &port->members[i]);
        row->active = watch->in_use >> i & 1;
        snprintf(row->bond, sizeof(row->bond), "%.*s", (int)sizeof(row->bond) - 1, whole->device);
        whole->resets += row->resets;
        for (enum port_count kind = 0; kind < PORT_COUNT_KINDS; kind++)
            whole->counts[kind] += row->counts[kind];
    }
    return row;
}

uint32_t port_report(struct service *service, struct api_port *rows)
{
    struct ports *ports = &service->shared.ports;
    struct api_port *next = rows;

    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        port_report_count(service, port);
        next = report_port(service, port, next);
    }
    return (uint32_t)(next - rows);
}

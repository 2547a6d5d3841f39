#include "dataplane/service/eal.h"

#include <argz.h>
#include <numa.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <sched.h>

#include "dataplane/api/log.h"
#include "dataplane/net/buffers.h"
#include "dataplane/net/pci_advice.h"
#include "dataplane/service/hugepages.h"
#include "dataplane/tables/numa.h"

/* Rings, routes and the ports' own state, in MiB. */
#define BASE_MEMORY 128

static void add(struct writer *arguments, const char *value)
{
    put(arguments, str_of(value));
    put_char(arguments, '\0');
}

static void add_number(struct writer *arguments, const char *option, uint32_t number)
{
    put(arguments, str_of(option));
    put_u32(arguments, number);
    put_char(arguments, '\0');
}

/* What is allocated for no NUMA node in particular goes to this CPU's, so that is the workers'. */
static uint32_t main_cpu(const struct api_setup *setup, const cpu_set_t *allowed)
{
    int node = worker_numa_node(setup, 0);

    for (int cpu = 0; node >= 0 && cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, allowed) && numa_node_of_cpu(cpu) == node)
            return (uint32_t)cpu;
    return (uint32_t)sched_getcpu();
}

/* Also tells whether any of them has no IOMMU. */
static bool check_pci(const struct ports *ports, struct dma_memory memory, bool *physical,
                      struct writer *error)
{
    for (const struct port *port = ports->list; port < ports->list + ports->count; port++) {
        FOR_EACH_CABLED(device, port) {
            if (device->kind != DEVICE_PCI)
                continue;
            struct pci_device pci = pci_look(device->name);
            port_blame(device, error);
            if (!pci_can_open(&pci, memory, error))
                return false;
            *physical |= pci_needs_physical_addresses(&pci);
        }
    }
    error->len = 0;
    return true;
}

static void log_memory(struct dma_memory memory, size_t free_megabytes)
{
    if (rte_eal_has_hugepages())
        log_line("using hugepages: about %zu MiB of the %zu that are free", memory.megabytes,
                 free_megabytes);
    else
        log_line(
            "running without hugepages, which is slower: %zu MiB are free, and it would take %zu",
            free_megabytes, memory.megabytes);
}

bool eal_start(const struct api_setup *setup, struct writer *error)
{
    static char text[sizeof(setup->eal_args) + 256];
    static char *values[sizeof(text) / 2 + 1];
    static struct ports ports;
    struct writer arguments = writer_on(text, sizeof(text));
    size_t free_megabytes = hugepages_free_megabytes("/sys/kernel/mm/hugepages");
    cpu_set_t allowed;
    bool physical = false;

    ports_plan(&ports, setup);
    struct dma_memory memory = {BASE_MEMORY + (buffers_memory(&ports, setup) >> 20)};
    memory.has_hugepages = free_megabytes >= memory.megabytes;
    if (!check_pci(&ports, memory, &physical, error))
        return false;

    sched_getaffinity(0, sizeof(allowed), &allowed);
    add(&arguments, "sipweir-dataplane");
    add(&arguments, "--no-telemetry");
    add(&arguments, "--log-level=*:warning");
    add_number(&arguments, "--lcores=0@", main_cpu(setup, &allowed));
    /* Either way EAL keeps no files, so any number of nodes can share a machine. */
    if (memory.has_hugepages) {
        add(&arguments, "--in-memory");
    } else {
        add(&arguments, "--no-huge");
        add(&arguments, "--no-shconf");
        add_number(&arguments, "-m", (uint32_t)memory.megabytes);
    }
    /* Allowing one address that no device has keeps EAL from all of them until we probe ours. */
    add(&arguments, ports_have_pci(&ports) ? "--allow=ffff:ff:1f.7" : "--no-pci");
    /* So it cannot tell this for itself. */
    if (physical)
        add(&arguments, "--iova-mode=pa");
    for (const char *arg = setup->eal_args; *arg; arg += strlen(arg) + 1)
        add(&arguments, arg);
    struct str all = written(&arguments);
    argz_extract(all.p, all.len, values);

    /* EAL pins the calling thread. Ours only serves, and may run anywhere. */
    int result = rte_eal_init((int)argz_count(all.p, all.len), values);
    sched_setaffinity(0, sizeof(allowed), &allowed);
    if (result < 0)
        put_format(error, "DPDK does not start: %s", rte_strerror(rte_errno));
    else if (ports_have_pci(&ports))
        log_memory(memory, free_megabytes);
    return result >= 0;
}

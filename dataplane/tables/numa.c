#include "dataplane/tables/numa.h"

#include <numa.h>

bool numa_has_several_nodes(void)
{
    return numa_available() >= 0 && numa_max_node() > 0;
}

int worker_numa_node(const struct api_setup *setup, unsigned worker)
{
    int cpu = setup->worker_cpus[worker];

    return cpu >= 0 && numa_has_several_nodes() ? numa_node_of_cpu(cpu) : API_NO_NUMA_NODE;
}

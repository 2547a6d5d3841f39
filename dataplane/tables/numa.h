/* Which NUMA node a worker is on. */
#pragma once

#include "dataplane/api/ports.h"

bool numa_has_several_nodes(void);
/* API_NO_NUMA_NODE if it is not pinned, or the machine has only one. */
int worker_numa_node(const struct api_setup *setup, unsigned worker);

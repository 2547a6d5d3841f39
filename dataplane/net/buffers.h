/* The pools of packet buffers, and rings, each on the NUMA node where it is used. */
#pragma once

#include "dataplane/net/port.h"

/* The memory that the ports' buffers will take from EAL, in bytes. */
size_t buffers_memory(const struct ports *ports, const struct api_setup *setup);
/* Gives the port its pool and its ring. Every port's PCI devices must have been probed. */
bool buffers_create(const struct ports *ports, struct port *port, const struct api_setup *setup);
/* On another node only if that one has no memory left. */
struct rte_ring *ring_create_near(const char *name, unsigned element_size, unsigned count, int node,
                                  unsigned flags);

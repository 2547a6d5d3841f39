/*
 * Tells a NIC the multicast groups that the kernel has joined on its TAPs. An untrusted virtual
 * function is refused all-multicast, and told that it has it.
 */
#pragma once

#include "dataplane/net/port.h"

/* As many as a virtual function of Intel's can have. */
#define MULTICAST_MAX_GROUPS 64

struct multicast_groups {
    uint32_t count;
    bool has_more; /* than the list holds */
    struct rte_ether_addr list[MULTICAST_MAX_GROUPS];
};

/* Those of the port's interfaces, each once. `table` has the form of /proc/net/dev_mcast. */
struct multicast_groups multicast_read(FILE *table, const struct ports *ports,
                                       const struct port *port);
/* Whether it would pass only some of them, without saying so. */
bool multicast_is_cut_short(const struct multicast_groups *groups, const struct device *device);
/* Does nothing if they are those in `told`, which it brings up to date. */
void multicast_follow(const struct ports *ports, const struct port *port,
                      struct multicast_groups *told);

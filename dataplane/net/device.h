/* One Ethernet device of DPDK's: all of a port, or a member of its bond. Service thread only. */
#pragma once

#include <rte_ethdev.h>

#include "dataplane/api/ports.h"

enum device_kind {
    DEVICE_LINUX,
    DEVICE_PCI,
    DEVICE_VDEV,
};

struct device {
    char name[API_DEVICE_SIZE]; /* as the operator knows it */
    const char *driver;
    enum device_kind kind;
    uint16_t id;
    bool probed;
    _Atomic bool wants_reset; /* its driver says so from another thread */
    enum api_link link;
    uint32_t speed;
    uint32_t resets;
    /* A driver's own counters can start again, so these add up how they have risen. */
    uint64_t counts[PORT_COUNT_KINDS], last_read[PORT_COUNT_KINDS];
};

enum device_kind device_kind(const char *device);
/* Uses the one that EAL already has by that name, if any. */
bool device_probe(struct device *device, const char *devargs);
void device_close(struct device *device);
/* Leaves it stopped, and in need of being configured. Returns 0 or a negative errno. */
int device_reset(struct device *device);
/* API_NO_NUMA_NODE unless it is a PCI device, on a machine that has several. */
int device_numa_node(const struct device *device);
/* Asks the driver, and notes the speed. */
bool device_has_link(struct device *device);
/* Fills in those of `now` that a driver counts. False if it will not say. */
bool device_read_counters(const struct device *device, uint64_t now[PORT_COUNT_KINDS]);
/* Adds to `counts` how far they have risen since the last time. */
void device_count(struct device *device, const uint64_t now[PORT_COUNT_KINDS]);

static inline bool device_has_driver(const struct device *device, const char *driver)
{
    return strcmp(device->driver, driver) == 0;
}

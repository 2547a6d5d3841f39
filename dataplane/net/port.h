/* DPDK ports, and the interfaces that they carry. */
#pragma once

#include <rte_ethdev.h>

#include "dataplane/api/settings.h"
#include "dataplane/net/linux_device.h"

/* The destination and source MACs, and up to two VLAN tags. */
#define LINK_HEADER_MAX 20
#define MACS (2UL * RTE_ETHER_ADDR_LEN)
#define PORT_MAX_QUEUES 128
#define PORT_PRIVATE_SIZE 16

struct port {
    const char *device;
    uint16_t id;
    uint16_t index; /* in `ports` */
    uint16_t rx_queues, tx_queues;
    uint32_t mtu;
    bool opened;
    bool owns_pool; /* it is the first of the ports that share it */
    bool tx_checksum;
    bool has_vlans;
    bool spread;             /* its frames are dealt out among the workers by Call-ID */
    uint8_t plain_interface; /* takes what no VLAN interface does; or API_NO_INTERFACE */
    struct rte_ether_addr mac;
    struct rte_mempool *pool;
    /* Frames from threads that have no queue here, for the worker that has queue 0. */
    struct rte_ring *tx_ring;
    struct linux_device linux_device;
};

struct interface {
    const struct api_interface *config;
    struct port *port;
    uint8_t tags_len;
    uint8_t tags[8]; /* as they are sent */
};

struct ports {
    unsigned workers;
    unsigned count, interface_count;
    struct port list[API_MAX_INTERFACES];
    struct interface interfaces[API_MAX_INTERFACES];
};

enum device_kind {
    DEVICE_LINUX,
    DEVICE_PCI,
    DEVICE_VDEV,
};

enum device_kind device_kind(const char *device);
/* Groups the interfaces by device, touching none. `setup` must outlive `ports`. */
void ports_plan(struct ports *ports, const struct api_setup *setup);
/* The memory that the ports' buffers will take from EAL, in bytes. */
size_t ports_memory(const struct ports *ports, const struct api_setup *setup);
/* Starts them all, or writes why not. A port that EAL already has by that name is used. */
bool ports_open(struct ports *ports, const struct api_setup *setup, const char *run_dir,
                struct writer *error);
void ports_close(struct ports *ports);
/* The interface for a frame with these tags, or API_NO_INTERFACE. */
uint8_t ports_interface_of(const struct ports *ports, const struct port *port, const uint8_t *tags,
                           size_t tags_len);

static inline uint16_t ports_udp_port(const struct ports *ports, unsigned interface)
{
    return ports->interfaces[interface].config->ports[0];
}

/* Queues are dealt out in turn, from another worker at each port. */
static inline unsigned queue_owner(const struct ports *ports, const struct port *port,
                                   unsigned queue)
{
    return (port->index + queue) % ports->workers;
}

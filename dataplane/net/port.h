/* DPDK ports, and the interfaces that they carry. */
#pragma once

#include "dataplane/net/device.h"
#include "dataplane/net/linux_device.h"

/* The destination and source MACs, and up to two VLAN tags. */
#define LINK_HEADER_MAX 20
#define MACS (2UL * RTE_ETHER_ADDR_LEN)
#define PORT_MAX_QUEUES 128
#define PORT_PRIVATE_SIZE 16
#define PORT_DESCRIPTORS 2048

enum port_state {
    PORT_STOPPED, /* no worker may touch its queues */
    PORT_NO_LINK,
    PORT_UP,
};

struct port {
    uint16_t id;
    uint16_t index; /* in `ports` */
    uint16_t rx_queues, tx_queues;
    _Atomic uint8_t state;
    bool tx_checksum;
    bool prepares;  /* its driver must see each frame that asks for that */
    bool may_chain; /* a long frame can arrive in several buffers */
    bool is_lacp;
    bool has_vlans;
    bool spread;             /* its frames are dealt out among the workers by Call-ID */
    uint8_t plain_interface; /* takes what no VLAN interface does; or API_NO_INTERFACE */
    uint8_t member_count;    /* if it is a bond */
    struct rte_ether_addr mac;
    struct rte_mempool *pool;
    /* Frames from threads that have no queue here, for the worker that has queue 0. */
    struct rte_ring *tx_ring;

    /* The rest is the service thread's. */
    const char *devargs;
    uint32_t mtu;
    uint8_t most_tags;
    bool floats;    /* one of its interfaces has a floating address */
    bool owns_pool; /* it is the first of the ports that share it */
    uint64_t rx_offloads;
    bool has_rss;
    struct device device, members[API_MAX_BOND_MEMBERS];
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

/* Groups the interfaces by device, touching none. `setup` must outlive `ports`. */
void ports_plan(struct ports *ports, const struct api_setup *setup);
bool ports_have_pci(const struct ports *ports);
/* Begins the words of an error with which device it is about. */
void port_blame(const struct device *device, struct writer *error);
/* Starts them all, or writes why not. A port that EAL already has by that name is used. */
bool ports_open(struct ports *ports, const struct api_setup *setup, const char *run_dir,
                struct writer *error);
void ports_close(struct ports *ports);
/* The interface for a frame with these tags, or API_NO_INTERFACE. */
uint8_t ports_interface_of(const struct ports *ports, const struct port *port, const uint8_t *tags,
                           size_t tags_len);

/* Puts the interface's tags into a frame that has none, and has headroom. */
void interface_tag(const struct interface *interface, struct rte_mbuf *mbuf);

/* The devices that have a cable: a bond's members, or else the port's own. */
#define FOR_EACH_CABLED(each, port)                                                             \
    for (__auto_type each = (port)->member_count ? &(port)->members[0] : &(port)->device;       \
         each <                                                                                 \
         ((port)->member_count ? (port)->members + (port)->member_count : &(port)->device + 1); \
         each++)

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

#include "dataplane/net/port.h"

#include <bpf/libbpf.h>
#include <net/if.h>
#include <rte_errno.h>
#include <rte_pci.h>
#include <xdp/libxdp.h>

#include "dataplane/api/capabilities.h"
#include "dataplane/api/log.h"
#include "dataplane/net/xdp_pool.h"
#include "dataplane/tables/memory.h"

#define DESCRIPTORS 2048
#define POOL_CACHE 256
#define TX_RING_SIZE 1024
/* For frames that wait between threads. */
#define BUFFERS_IN_RINGS 2048
/* The kernel puts this much before a frame in an AF_XDP buffer. */
#define XDP_HEADROOM 256
#define XDP_PROGRAM XDP_OBJECTS "/xsk_def_xdp_prog.o"
#define XDP_TRIES 4
#define XDP_RETRY_US 100000

enum device_kind device_kind(const char *device)
{
    struct rte_pci_addr address;
    char name[RTE_ETH_NAME_MAX_LEN];

    snprintf(name, sizeof(name), "%.*s", (int)strcspn(device, ","), device);
    if (rte_pci_addr_parse(name, &address) == 0)
        return DEVICE_PCI;
    if (if_nametoindex(device))
        return DEVICE_LINUX;
    return strchr(device, ',') || str_starts(str_of(device), STR("net_")) ? DEVICE_VDEV
                                                                          : DEVICE_LINUX;
}

static struct port *port_for(struct ports *ports, const char *device)
{
    for (unsigned i = 0; i < ports->count; i++)
        if (strcmp(ports->list[i].device, device) == 0)
            return &ports->list[i];
    struct port *port = &ports->list[ports->count];
    *port = (struct port){.device = device,
                          .index = (uint16_t)ports->count++,
                          .rx_queues = (uint16_t)ports->workers,
                          .plain_interface = API_NO_INTERFACE};
    if (device_kind(device) == DEVICE_LINUX)
        port->rx_queues = (uint16_t)min_u32(linux_device_queues(device), PORT_MAX_QUEUES);
    return port;
}

static void add_tag(struct interface *interface, uint16_t type, uint16_t vlan)
{
    const rte_be16_t tag[2] = {rte_cpu_to_be_16(type), rte_cpu_to_be_16(vlan)};
    memcpy(interface->tags + interface->tags_len, tag, sizeof(tag));
    interface->tags_len += sizeof(tag);
}

void ports_plan(struct ports *ports, const struct api_setup *setup)
{
    *ports =
        (struct ports){.workers = setup->worker_count, .interface_count = setup->interface_count};
    for (unsigned i = 0; i < setup->interface_count; i++) {
        const struct api_interface *config = &setup->interfaces[i];
        struct interface *interface = &ports->interfaces[i];
        struct port *port = port_for(ports, config->device);

        *interface = (struct interface){.config = config, .port = port};
        port->mtu = max_u32(port->mtu, config->mtu);
        port->spread |= config->spread && ports->workers > 1;
        if (!config->vlans[0]) {
            port->plain_interface = (uint8_t)i;
            continue;
        }
        port->has_vlans = true;
        add_tag(interface, config->vlans[1] ? RTE_ETHER_TYPE_QINQ : RTE_ETHER_TYPE_VLAN,
                config->vlans[0]);
        if (config->vlans[1])
            add_tag(interface, RTE_ETHER_TYPE_VLAN, config->vlans[1]);
    }
}

static uint16_t buffer_size(const struct port *port)
{
    uint32_t frame = port->mtu + LINK_HEADER_MAX + 2 + RTE_ETHER_CRC_LEN + XDP_HEADROOM;
    return (uint16_t)(RTE_PKTMBUF_HEADROOM + RTE_ALIGN_CEIL(frame, 1024U));
}

static unsigned buffer_count(const struct port *port, const struct api_setup *setup)
{
    unsigned queues = max_u32(port->rx_queues, setup->worker_count);
    return queues * 2 * DESCRIPTORS + BUFFERS_IN_RINGS +
           setup->worker_count * (setup->max_fragments + 2 * POOL_CACHE);
}

size_t ports_memory(const struct ports *ports, const struct api_setup *setup)
{
    size_t bytes = 0;
    /* Without huge pages each buffer starts a page of its own. */
    for (const struct port *port = ports->list; port < ports->list + ports->count; port++)
        bytes += (buffer_count(port, setup) + 64UL) *
                 (RTE_ALIGN_CEIL(buffer_size(port) + 512UL, 4096UL) + 64);
    return bytes;
}

static void choose_offloads(struct port *port, const struct rte_eth_dev_info *info,
                            struct rte_eth_conf *conf)
{
    conf->rxmode.offloads =
        info->rx_offload_capa & (RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
    conf->txmode.offloads = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    port->tx_checksum = conf->txmode.offloads;

    uint64_t spread = info->flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP);
    if (port->rx_queues > 1 && spread) {
        conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf->rx_adv_conf.rss_conf.rss_hf = spread;
    }
}

static int start(struct port *port, unsigned workers)
{
    struct rte_eth_dev_info info;
    struct rte_eth_conf conf = {0};
    uint16_t rx_size = DESCRIPTORS;
    uint16_t tx_size = DESCRIPTORS;

    int result = rte_eth_dev_info_get(port->id, &info);
    if (result != 0)
        return result;
    port->rx_queues = RTE_MIN(port->rx_queues, info.max_rx_queues);
    port->spread |= port->rx_queues < workers;
    port->tx_queues = (uint16_t)min_u32(workers, info.max_tx_queues);
    choose_offloads(port, &info, &conf);
    /* Virtual ports cannot set an MTU, and need not: the one that counts is our own. */
    if (device_kind(port->device) == DEVICE_PCI)
        conf.rxmode.mtu = port->mtu;

    result = rte_eth_dev_configure(port->id, port->rx_queues, port->tx_queues, &conf);
    if (result == 0)
        result = rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &rx_size, &tx_size);
    unsigned socket = (unsigned)rte_eth_dev_socket_id(port->id);
    for (uint16_t q = 0; result == 0 && q < port->rx_queues; q++)
        result = rte_eth_rx_queue_setup(port->id, q, rx_size, socket, NULL, port->pool);
    for (uint16_t q = 0; result == 0 && q < port->tx_queues; q++)
        result = rte_eth_tx_queue_setup(port->id, q, tx_size, socket, NULL);
    if (result == 0)
        result = rte_eth_dev_start(port->id);
    if (result != 0)
        return result;
    /* For neighbour discovery and VRRP. A port without filters passes multicast anyway. */
    rte_eth_allmulticast_enable(port->id);
    return rte_eth_macaddr_get(port->id, &port->mac);
}

static int probe_and_start(struct port *port, const char *devargs, unsigned workers)
{
    struct rte_pci_addr address;
    char name[RTE_ETH_NAME_MAX_LEN];

    snprintf(name, sizeof(name), "%.*s", (int)strcspn(devargs, ","), devargs);
    if (rte_pci_addr_parse(name, &address) == 0)
        rte_pci_device_name(&address, name, sizeof(name));
    if (rte_eth_dev_get_port_by_name(name, &port->id) != 0 &&
        (rte_dev_probe(devargs) != 0 || rte_eth_dev_get_port_by_name(name, &port->id) != 0))
        return -ENODEV;
    int result = start(port, workers);
    port->opened = result == 0;
    if (!port->opened)
        rte_eth_dev_close(port->id);
    return result;
}

static const char *why_not_xdp(void)
{
    uint64_t held = capabilities_get().effective;
    bool loads = held & (CAPABILITY(BPF) | CAPABILITY(SYS_ADMIN));
    bool pins = held & CAPABILITY(IPC_LOCK);

    if (loads)
        return pins ? "is not available here" : "needs CAP_IPC_LOCK";
    return pins ? "needs CAP_BPF" : "needs CAP_BPF and CAP_IPC_LOCK";
}

/*
 * libxdp attaches its program in a way that takes CAP_SYS_ADMIN. The driver can attach the same
 * one without, to a device that has none: a dead dataplane's must come off first.
 */
static const char *xdp_program_option(const struct port *port)
{
    if (capabilities_get().effective & CAPABILITY(SYS_ADMIN))
        return "";
    bpf_xdp_detach((int)if_nametoindex(port->device), 0, NULL);
    return ",xdp_prog=" XDP_PROGRAM;
}

/* Not af_packet: there the kernel reassembles a datagram, and the driver then cuts it short. */
static int open_linux(struct port *port, unsigned workers, const char *run_dir)
{
    char devargs[128 + sizeof(XDP_PROGRAM)];

    /* They chatter about bpffs, which is not needed. DPDK reports a real failure itself. */
    libbpf_set_print(NULL);
    libxdp_set_print(NULL);
    int result = linux_device_claim(&port->linux_device, port->device, port->mtu, run_dir);
    if (result != 0)
        return result;
    /* The kernel's busy polling would cost a system call for every empty poll. */
    snprintf(devargs, sizeof(devargs), "net_af_xdp%u,iface=%s,queue_count=%u,busy_budget=0%s",
             port->index, port->device, port->rx_queues, xdp_program_option(port));
    /* The kernel lets go of a dead dataplane's sockets a moment after the process has gone. */
    for (int tries = 0; tries < XDP_TRIES; tries++) {
        if ((result = probe_and_start(port, devargs, workers)) == 0)
            return 0;
        if (result == -ENODEV)
            break;
        rte_delay_us_sleep(XDP_RETRY_US);
    }
    log_line("%s: AF_XDP %s; using pcap, which is slower", port->device, why_not_xdp());
    snprintf(devargs, sizeof(devargs), "net_pcap%u,iface=%s,phy_mac=1", 100U + port->index,
             port->device);
    return probe_and_start(port, devargs, workers);
}

static bool does_no_dma(const struct port *port)
{
    return str_starts(str_of(port->device), STR("net_memif")) ||
           str_starts(str_of(port->device), STR("net_ring"));
}

/* The kernel is given all of its buffers, as its socket's own. */
static bool may_be_xdp(const struct port *port)
{
    return device_kind(port->device) == DEVICE_LINUX ||
           str_starts(str_of(port->device), STR("net_af_xdp"));
}

/* With one pool, a buffer that came in by one port can leave by another, while it is in the cache.
 */
static bool share_a_pool(const struct port *a, const struct port *b)
{
    return a == b || (!may_be_xdp(a) && !may_be_xdp(b) && does_no_dma(a) == does_no_dma(b) &&
                      buffer_size(a) == buffer_size(b));
}

static struct rte_mempool *make_pool(const struct ports *ports, const struct port *port,
                                     const struct api_setup *setup, const char *name)
{
    struct rte_mempool *pool = NULL;
    unsigned count = 0;

    for (const struct port *other = port; other < ports->list + ports->count; other++)
        count += share_a_pool(port, other) ? buffer_count(other, setup) : 0;
    if (may_be_xdp(port))
        pool = xdp_pool_create(name, count, POOL_CACHE, PORT_PRIVATE_SIZE, buffer_size(port));
    if (pool)
        return pool;
    /*
     * On small pages each buffer starts a page of its own, so all compete for the same few sets of
     * the cache. A port that does no DMA can have transparent huge pages instead.
     */
    int socket = rte_eal_has_hugepages() || !does_no_dma(port)
                     ? SOCKET_ID_ANY
                     : table_memory_heap(count * (buffer_size(port) + 512UL));
    return rte_pktmbuf_pool_create(name, count, POOL_CACHE, PORT_PRIVATE_SIZE, buffer_size(port),
                                   socket);
}

static int open_port(const struct ports *ports, struct port *port, const struct api_setup *setup,
                     const char *run_dir)
{
    const struct port *first = ports->list;
    char name[RTE_MEMPOOL_NAMESIZE];

    snprintf(name, sizeof(name), "port%u", port->index);
    while (!share_a_pool(first, port))
        first++;
    port->owns_pool = first == port;
    port->pool = port->owns_pool ? make_pool(ports, port, setup, name) : first->pool;
    port->tx_ring = rte_ring_create(name, TX_RING_SIZE, SOCKET_ID_ANY, RING_F_SC_DEQ);
    if (!port->pool || !port->tx_ring)
        return -ENOMEM;
    if (device_kind(port->device) == DEVICE_LINUX)
        return open_linux(port, setup->worker_count, run_dir);
    return probe_and_start(port, port->device, setup->worker_count);
}

bool ports_open(struct ports *ports, const struct api_setup *setup, const char *run_dir,
                struct writer *error)
{
    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        int result = open_port(ports, port, setup, run_dir);
        if (result == 0)
            continue;
        put(error, STR("cannot open device "));
        put(error, str_of(port->device));
        put(error, STR(": "));
        put(error, str_of(rte_strerror(-result)));
        if (result == -ENODEV && device_kind(port->device) == DEVICE_PCI)
            put(error, STR(" (is it bound to vfio-pci, and are there hugepages?)"));
        return false;
    }
    return true;
}

void ports_close(struct ports *ports)
{
    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        if (port->opened) {
            rte_eth_dev_stop(port->id);
            rte_eth_dev_close(port->id);
        }
        linux_device_release(&port->linux_device);
        rte_ring_free(port->tx_ring);
    }
    for (struct port *port = ports->list; port < ports->list + ports->count; port++)
        if (port->owns_pool)
            rte_mempool_free(port->pool);
    ports->count = 0;
}

/* Compares the VLAN numbers, whatever the tags' types and priorities. */
static bool same_vlans(const uint8_t *a, const uint8_t *b, size_t len)
{
    for (size_t at = 0; at < len; at += 4)
        if ((a[at + 2] ^ b[at + 2]) & 0x0f || a[at + 3] != b[at + 3])
            return false;
    return true;
}

uint8_t ports_interface_of(const struct ports *ports, const struct port *port, const uint8_t *tags,
                           size_t tags_len)
{
    for (unsigned i = 0; tags_len && port->has_vlans && i < ports->interface_count; i++) {
        const struct interface *interface = &ports->interfaces[i];
        if (interface->port == port && interface->tags_len == tags_len &&
            same_vlans(interface->tags, tags, tags_len))
            return (uint8_t)i;
    }
    return port->plain_interface;
}

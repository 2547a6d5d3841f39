#include "dataplane/net/buffers.h"

#include "dataplane/api/log.h"
#include "dataplane/net/xdp_pool.h"
#include "dataplane/tables/memory.h"
#include "dataplane/tables/numa.h"

#define POOL_CACHE 256
#define TX_RING_SIZE 1024
/* For frames that wait between threads. */
#define BUFFERS_IN_RINGS 2048
/* The kernel puts this much before a frame in an AF_XDP buffer. */
#define XDP_HEADROOM 256

static uint16_t buffer_size(const struct port *port)
{
    uint32_t frame =
        max_u32(port->mtu, RTE_ETHER_MTU) + LINK_HEADER_MAX + 2 + RTE_ETHER_CRC_LEN + XDP_HEADROOM;
    return (uint16_t)(RTE_PKTMBUF_HEADROOM + RTE_ALIGN_CEIL(frame, 1024U));
}

static unsigned buffer_count(const struct port *port, const struct api_setup *setup)
{
    unsigned queues =
        max_u32(port->rx_queues, setup->worker_count) * max_u32(port->member_count, 1);
    return queues * 2 * PORT_DESCRIPTORS + BUFFERS_IN_RINGS +
           setup->worker_count * (setup->max_fragments + 2 * POOL_CACHE);
}

size_t buffers_memory(const struct ports *ports, const struct api_setup *setup)
{
    size_t bytes = 0;
    /* Without huge pages each buffer starts a page of its own. */
    for (const struct port *port = ports->list; port < ports->list + ports->count; port++)
        bytes += (buffer_count(port, setup) + 64UL) *
                 (RTE_ALIGN_CEIL(buffer_size(port) + 512UL, 4096UL) + 64);
    return bytes;
}

static int port_numa_node(const struct port *port)
{
    return device_numa_node(port->member_count ? &port->members[0] : &port->device);
}

static bool does_no_dma(const struct port *port)
{
    return str_starts(str_of(port->devargs), STR("net_memif")) ||
           str_starts(str_of(port->devargs), STR("net_ring"));
}

/* The kernel is given all of its buffers, as its socket's own. */
static bool may_be_xdp(const struct port *port)
{
    return port->device.kind == DEVICE_LINUX ||
           str_starts(str_of(port->devargs), STR("net_af_xdp"));
}

/* With one pool, a buffer can leave by another port than it came in by, while it is in the cache.
 */
static bool share_a_pool(const struct port *a, const struct port *b)
{
    return a == b || (!may_be_xdp(a) && !may_be_xdp(b) && does_no_dma(a) == does_no_dma(b) &&
                      buffer_size(a) == buffer_size(b) && port_numa_node(a) == port_numa_node(b));
}

static struct rte_mempool *make_pool_on(const struct port *port, const char *name, unsigned count,
                                        int socket)
{
    return rte_pktmbuf_pool_create(name, count, POOL_CACHE, PORT_PRIVATE_SIZE, buffer_size(port),
                                   socket);
}

static struct rte_mempool *make_pool(const struct ports *ports, const struct port *port,
                                     const struct api_setup *setup, const char *name)
{
    struct rte_mempool *pool = NULL;
    int node = port_numa_node(port);
    unsigned count = 0;

    for (const struct port *other = port; other < ports->list + ports->count; other++)
        count += share_a_pool(port, other) ? buffer_count(other, setup) : 0;
    if (may_be_xdp(port)) {
        pool = xdp_pool_create(name, count, POOL_CACHE, PORT_PRIVATE_SIZE, buffer_size(port));
    } else if (node >= 0 && rte_eal_has_hugepages() &&
               !(pool = make_pool_on(port, name, count, node))) {
        log_line("%s: NUMA node %d has too few free hugepages for its buffers, so they are on "
                 "another, which is slower",
                 port->device.name, node);
    }
    if (pool)
        return pool;
    /*
     * On small pages each buffer starts a page of its own, so all compete for the same few sets of
     * the cache. A port that does no DMA can have transparent huge pages instead.
     */
    return make_pool_on(port, name, count,
                        rte_eal_has_hugepages() || !does_no_dma(port)
                            ? SOCKET_ID_ANY
                            : table_memory_heap(count * (buffer_size(port) + 512UL)));
}

struct rte_ring *ring_create_near(const char *name, unsigned element_size, unsigned count, int node,
                                  unsigned flags)
{
    struct rte_ring *ring = NULL;

    if (node >= 0 && rte_eal_has_hugepages())
        ring = rte_ring_create_elem(name, element_size, count, node, flags);
    return ring ? ring : rte_ring_create_elem(name, element_size, count, SOCKET_ID_ANY, flags);
}

bool buffers_create(const struct ports *ports, struct port *port, const struct api_setup *setup)
{
    const struct port *first = ports->list;
    char name[RTE_MEMPOOL_NAMESIZE];

    snprintf(name, sizeof(name), "port%u", port->index);
    while (!share_a_pool(first, port))
        first++;
    port->owns_pool = first == port;
    port->pool = port->owns_pool ? make_pool(ports, port, setup, name) : first->pool;
    port->tx_ring =
        ring_create_near(name, sizeof(struct rte_mbuf *), TX_RING_SIZE,
                         worker_numa_node(setup, queue_owner(ports, port, 0)), RING_F_SC_DEQ);
    return port->pool && port->tx_ring;
}

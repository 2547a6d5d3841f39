#include "dataplane/net/port_start.h"

#include "dataplane/api/log.h"

#define RSS_TYPES (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP)

/* Where drivers differ from what they report. */
enum quirk {
    ONE_QUEUE = 1 << 0,      /* what goes to its second transmit queue is lost */
    POWER_OF_TWO = 1 << 1,   /* of receive queues */
    TWO_RX_RINGS = 1 << 2,   /* in each queue, both filled with buffers */
    STEERS_ITSELF = 1 << 3,  /* its host spreads the flows over the queues, with no RSS */
    ALWAYS_FILTERS = 1 << 4, /* it drops each VLAN that it was not told of */
};

static const struct {
    const char *driver;
    unsigned quirks;
} drivers[] = {
    {"net_e1000_em", ONE_QUEUE},
    {"net_vmxnet3", POWER_OF_TWO | TWO_RX_RINGS},
    {"net_virtio", STEERS_ITSELF | ALWAYS_FILTERS},
    {"net_e1000_igb_vf", ALWAYS_FILTERS},
    {"net_ixgbe_vf", ALWAYS_FILTERS},
    {"net_iavf", ALWAYS_FILTERS},
};

static unsigned quirks_of(const struct port *port)
{
    unsigned quirks = 0;

    FOR_EACH_CABLED(device, port)
        for (size_t i = 0; i < ARRAY_SIZE(drivers); i++)
            quirks |= device_has_driver(device, drivers[i].driver) ? drivers[i].quirks : 0;
    return quirks;
}

static bool is_hardware(const struct port *port)
{
    return port->member_count || port->device.kind == DEVICE_PCI;
}

static uint32_t largest_mtu(const struct port *port)
{
    uint32_t largest = UINT16_MAX;
    struct rte_eth_dev_info info;

    FOR_EACH_CABLED(device, port)
        if (rte_eth_dev_info_get(device->id, &info) == 0)
            largest = min_u32(min_u32(largest, info.max_mtu),
                              info.max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN);
    return largest;
}

static void choose_queues(struct port *port, const struct rte_eth_dev_info *info, unsigned workers)
{
    unsigned quirks = quirks_of(port);
    bool hashes = info->flow_type_rss_offloads & RSS_TYPES;
    uint32_t rx = min_u32(port->rx_queues, info->max_rx_queues);

    if (quirks & ONE_QUEUE || (is_hardware(port) && !hashes && !(quirks & STEERS_ITSELF)))
        rx = 1;
    port->rx_queues = (uint16_t)(quirks & POWER_OF_TWO ? rte_align32prevpow2(rx) : rx);
    port->tx_queues = (uint16_t)(quirks & ONE_QUEUE ? 1 : min_u32(workers, info->max_tx_queues));
    port->has_rss = hashes && port->rx_queues > 1;
    port->spread |= port->rx_queues < workers;
}

bool port_wants_vlan_filter(const struct port *port)
{
    /* Of two tags some read the wrong one, and with any VLAN listed mlx5 drops what has no tag. */
    bool is_harmless = port->most_tags == 1 && port->plain_interface == API_NO_INTERFACE;

    return port->has_vlans && is_hardware(port) &&
           (is_harmless || quirks_of(port) & ALWAYS_FILTERS);
}

static void choose_offloads(struct port *port, const struct rte_eth_dev_info *info)
{
    uint64_t wanted = RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM;

    if (port_wants_vlan_filter(port))
        wanted |= RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
    /* The hardware's buffers may be smaller than ours, and then a driver chains them unasked. */
    port->may_chain = is_hardware(port) && port->mtu > RTE_ETHER_MTU;
    if (port->may_chain)
        wanted |= RTE_ETH_RX_OFFLOAD_SCATTER;
    port->rx_offloads = info->rx_offload_capa & wanted;
    /* A bond would not say which frame a member cannot sum. */
    port->tx_checksum = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM && !port->member_count;
    port->prepares = port->tx_checksum && is_hardware(port);
}

bool port_choose(const struct ports *ports, struct port *port, struct writer *error)
{
    struct rte_eth_dev_info info = {0};

    rte_eth_dev_info_get(port->id, &info);
    if (is_hardware(port) && port->mtu > largest_mtu(port)) {
        put_format(error, "it takes an MTU of at most %u, and the file asks for %u",
                   largest_mtu(port), port->mtu);
        return false;
    }
    choose_queues(port, &info, ports->workers);
    choose_offloads(port, &info);
    return true;
}

static int configure(const struct port *port, uint32_t mtu)
{
    struct rte_eth_dev_info info = {0};
    struct rte_eth_conf conf = {.rxmode = {.mtu = mtu, .offloads = port->rx_offloads},
                                .txmode.offloads =
                                    port->tx_checksum ? RTE_ETH_TX_OFFLOAD_UDP_CKSUM : 0};

    if (port->has_rss && rte_eth_dev_info_get(port->id, &info) == 0) {
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf.rss_hf = info.flow_type_rss_offloads & RSS_TYPES;
    }
    int result = rte_eth_dev_configure(port->id, port->rx_queues, port->tx_queues, &conf);
    /* Some drivers hear of it only this way. A bond tells its members as it starts them. */
    if (result == 0 && mtu && !port->member_count)
        result = rte_eth_dev_set_mtu(port->id, (uint16_t)mtu);
    return result == -ENOTSUP && mtu ? 0 : result;
}

/* Not every driver leaves room for tags beside the MTU, so they are asked for as part of it. */
static int configure_with_mtu(const struct port *port, struct writer *error)
{
    /* Virtual ports cannot set an MTU, and need not: the one that counts is our own. */
    if (!is_hardware(port))
        return configure(port, 0);

    uint32_t roomy = min_u32(max_u32(port->mtu, RTE_ETHER_MTU) + port->most_tags * RTE_VLAN_HLEN,
                             largest_mtu(port));
    int result = configure(port, roomy);
    if (result != 0 && roomy > port->mtu)
        result = configure(port, port->mtu);
    if (result != 0)
        put_format(error,
                   "it refuses an MTU of %u with %u receive and %u transmit queues: ", port->mtu,
                   port->rx_queues, port->tx_queues);
    return result;
}

static int set_up_queues(const struct port *port)
{
    uint16_t rx_size = quirks_of(port) & TWO_RX_RINGS ? PORT_DESCRIPTORS / 2 : PORT_DESCRIPTORS;
    uint16_t tx_size = PORT_DESCRIPTORS;
    unsigned socket = is_hardware(port) ? (unsigned)port->pool->socket_id : (unsigned)SOCKET_ID_ANY;

    int result = rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &rx_size, &tx_size);
    for (uint16_t q = 0; result == 0 && q < port->rx_queues; q++)
        result = rte_eth_rx_queue_setup(port->id, q, rx_size, socket, NULL, port->pool);
    for (uint16_t q = 0; result == 0 && q < port->tx_queues; q++)
        result = rte_eth_tx_queue_setup(port->id, q, tx_size, socket, NULL);
    return result;
}

int port_open_filters(const struct ports *ports, const struct port *port,
                      const struct device *device, struct writer *error)
{
    /* For neighbour discovery and VRRP. A port without filters passes multicast anyway. */
    rte_eth_allmulticast_enable(device->id);
    if (!(port->rx_offloads & RTE_ETH_RX_OFFLOAD_VLAN_FILTER))
        return 0;
    /* To some filters a frame with no tag is in this VLAN. Others refuse it, and need none. */
    rte_eth_dev_vlan_filter(device->id, 0, 1);
    for (unsigned i = 0; i < ports->interface_count; i++) {
        uint16_t vlan = ports->interfaces[i].config->vlans[0];
        int result = ports->interfaces[i].port == port && vlan
                         ? rte_eth_dev_vlan_filter(device->id, vlan, 1)
                         : 0;
        if (result != 0 && result != -ENOTSUP) {
            put_format(error, "%s does not let VLAN %u through its filter: ",
                       port->member_count ? device->name : "it", vlan);
            return result;
        }
    }
    return 0;
}

int port_start(const struct ports *ports, const struct port *port, struct writer *error)
{
    int result = configure_with_mtu(port, error);

    if (result == 0)
        result = set_up_queues(port);
    if (result == 0)
        result = rte_eth_dev_start(port->id);
    /* A bond filters too. It would tell only the member in use, and keep a refusal to itself. */
    if (result == 0 && port->member_count)
        rte_eth_allmulticast_enable(port->id);
    FOR_EACH_CABLED(device, port)
        if (result == 0)
            result = port_open_filters(ports, port, device, error);
    return result;
}

void port_put_offloads(const struct port *port, struct writer *out)
{
    const struct {
        bool used;
        const char *name;
    } offloads[] = {
        {port->rx_offloads & RTE_ETH_RX_OFFLOAD_IPV4_CKSUM, "rx-ip-sum"},
        {port->rx_offloads & RTE_ETH_RX_OFFLOAD_UDP_CKSUM, "rx-udp-sum"},
        {port->tx_checksum, "tx-udp-sum"},
        {port->has_rss, "rss"},
        {port->rx_offloads & RTE_ETH_RX_OFFLOAD_VLAN_FILTER, "vlan-filter"},
        {port->rx_offloads & RTE_ETH_RX_OFFLOAD_SCATTER, "scatter"},
    };
    size_t start = out->len;

    for (size_t i = 0; i < ARRAY_SIZE(offloads); i++)
        if (offloads[i].used)
            put_format(out, "%s%s", out->len > start ? "," : "", offloads[i].name);
}

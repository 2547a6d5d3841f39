#include "dataplane/net/device.h"

#include <net/if.h>

#include "dataplane/net/pci.h"
#include "dataplane/tables/numa.h"

enum device_kind device_kind(const char *device)
{
    char address[PCI_PRI_STR_SIZE];

    if (pci_address_of(device, address))
        return DEVICE_PCI;
    if (if_nametoindex(device))
        return DEVICE_LINUX;
    return strchr(device, ',') || str_starts(str_of(device), STR("net_")) ? DEVICE_VDEV
                                                                          : DEVICE_LINUX;
}

/* As when a virtual function's parent is reset. The device does nothing more until we act. */
static int on_reset_needed(uint16_t id, enum rte_eth_event_type event, void *device, void *result)
{
    (void)id;
    (void)event;
    (void)result;
    ((struct device *)device)->wants_reset = true;
    return 0;
}

bool device_probe(struct device *device, const char *devargs)
{
    const char *options = devargs + strcspn(devargs, ",");
    char name[RTE_ETH_NAME_MAX_LEN];
    char whole[2 * API_DEVICE_SIZE];
    struct rte_eth_dev_info info;

    /* DPDK knows a PCI device only by its address in full. */
    if (!pci_address_of(devargs, name))
        snprintf(name, sizeof(name), "%.*s", (int)(options - devargs), devargs);
    snprintf(whole, sizeof(whole), "%s%s", name, options);
    if (rte_eth_dev_get_port_by_name(name, &device->id) != 0 &&
        (rte_dev_probe(whole) != 0 || rte_eth_dev_get_port_by_name(name, &device->id) != 0))
        return false;
    device->probed = true;
    device->driver = rte_eth_dev_info_get(device->id, &info) == 0 ? info.driver_name : "unknown";
    rte_eth_dev_callback_register(device->id, RTE_ETH_EVENT_INTR_RESET, on_reset_needed, device);
    rte_eth_dev_callback_register(device->id, RTE_ETH_EVENT_RECOVERY_FAILED, on_reset_needed,
                                  device);
    return true;
}

void device_close(struct device *device)
{
    if (!device->probed)
        return;
    rte_eth_dev_callback_unregister(device->id, RTE_ETH_EVENT_INTR_RESET, on_reset_needed, device);
    rte_eth_dev_callback_unregister(device->id, RTE_ETH_EVENT_RECOVERY_FAILED, on_reset_needed,
                                    device);
    rte_eth_dev_stop(device->id);
    rte_eth_dev_close(device->id);
    device->probed = false;
}

int device_reset(struct device *device)
{
    int result = rte_eth_dev_reset(device->id);

    /* The others reset the hardware as they stop. */
    return result == -ENOTSUP ? rte_eth_dev_stop(device->id) : result;
}

int device_numa_node(const struct device *device)
{
    return device->kind == DEVICE_PCI && numa_has_several_nodes()
               ? rte_eth_dev_socket_id(device->id)
               : API_NO_NUMA_NODE;
}

bool device_has_link(struct device *device)
{
    struct rte_eth_link link;

    if (rte_eth_link_get_nowait(device->id, &link) != 0)
        link = (struct rte_eth_link){0};
    bool known = link.link_status && link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN;
    device->speed = known ? link.link_speed : 0;
    return link.link_status;
}

bool device_read_counters(const struct device *device, uint64_t now[PORT_COUNT_KINDS])
{
    struct rte_eth_stats stats;

    if (rte_eth_stats_get(device->id, &stats) != 0)
        return false;
    now[PORT_RECEIVED] = stats.ipackets;
    now[PORT_SENT] = stats.opackets;
    now[PORT_MISSED] = stats.imissed;
    now[PORT_NO_BUFFER] = stats.rx_nombuf;
    now[PORT_RX_ERRORS] = stats.ierrors;
    now[PORT_TX_ERRORS] = stats.oerrors;
    return true;
}

void device_count(struct device *device, const uint64_t now[PORT_COUNT_KINDS])
{
    for (enum port_count kind = 0; kind < PORT_COUNT_KINDS; kind++) {
        uint64_t last = device->last_read[kind];
        device->counts[kind] += now[kind] >= last ? now[kind] - last : now[kind];
        device->last_read[kind] = now[kind];
    }
}

#include "dataplane/net/port.h"

#include <rte_errno.h>

#include "dataplane/api/log.h"
#include "dataplane/net/bond.h"
#include "dataplane/net/buffers.h"
#include "dataplane/net/linux_port.h"
#include "dataplane/net/pci_advice.h"
#include "dataplane/net/port_start.h"

static struct port *port_for(struct ports *ports, const struct api_interface *config)
{
    for (unsigned i = 0; i < ports->count; i++)
        if (strcmp(ports->list[i].devargs, config->device) == 0)
            return &ports->list[i];
    struct port *port = &ports->list[ports->count];
    *port = (struct port){.devargs = config->device,
                          .device.kind = device_kind(config->device),
                          .index = (uint16_t)ports->count++,
                          .rx_queues = (uint16_t)ports->workers,
                          .plain_interface = API_NO_INTERFACE};
    const char *name = *config->bond ? config->bond : config->device;
    if (!pci_address_of(name, port->device.name))
        snprintf(port->device.name, sizeof(port->device.name), "%.*s",
                 (int)strcspn(name, port->device.kind == DEVICE_VDEV ? "," : ""), name);
    if (port->device.kind == DEVICE_LINUX)
        port->rx_queues = (uint16_t)min_u32(linux_device_queues(config->device), PORT_MAX_QUEUES);
    else
        bond_plan(port);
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
        struct port *port = port_for(ports, config);

        *interface = (struct interface){.config = config, .port = port};
        port->mtu = max_u32(port->mtu, config->mtu);
        port->spread |= config->spread && ports->workers > 1;
        port->floats |= config->floats;
        if (!config->vlans[0]) {
            port->plain_interface = (uint8_t)i;
            continue;
        }
        port->has_vlans = true;
        add_tag(interface, config->vlans[1] ? RTE_ETHER_TYPE_QINQ : RTE_ETHER_TYPE_VLAN,
                config->vlans[0]);
        if (config->vlans[1])
            add_tag(interface, RTE_ETHER_TYPE_VLAN, config->vlans[1]);
        port->most_tags = (uint8_t)max_u32(port->most_tags, interface->tags_len / RTE_VLAN_HLEN);
    }
}

bool ports_have_pci(const struct ports *ports)
{
    for (const struct port *port = ports->list; port < ports->list + ports->count; port++)
        if (port->member_count || port->device.kind == DEVICE_PCI)
            return true;
    return false;
}

void port_blame(const struct device *device, struct writer *error)
{
    error->len = 0;
    put_format(error, "cannot open device %s: ", device->name);
}

static bool probe_pci(struct port *port, struct writer *error)
{
    FOR_EACH_CABLED(device, port) {
        if (device->kind != DEVICE_PCI ||
            device_probe(device, port->member_count ? device->name : port->devargs))
            continue;
        struct pci_device pci = pci_look(device->name);
        port_blame(device, error);
        pci_explain_refusal(&pci, error);
        return false;
    }
    return true;
}

static bool probe_virtual(struct port *port, struct writer *error)
{
    if (port->member_count)
        return bond_create(port, error);
    if (device_probe(&port->device, port->devargs))
        return true;
    put(error, STR("No such device: its DPDK driver is not installed, or refuses its options"));
    return false;
}

static bool succeeded(int result, struct writer *error)
{
    if (result != 0)
        put(error, str_of(rte_strerror(-result)));
    return result == 0;
}

static bool open_port(const struct ports *ports, struct port *port, const struct api_setup *setup,
                      const char *run_dir, struct writer *error)
{
    if (!buffers_create(ports, port, setup)) {
        put(error, str_of(rte_eal_has_hugepages()
                              ? "too few hugepages are free for its buffers; raise vm.nr_hugepages"
                              : "there is no memory for its buffers"));
        return false;
    }
    if (port->device.kind == DEVICE_LINUX)
        return succeeded(linux_port_open(ports, port, run_dir), error);
    if (!port->device.probed && !probe_virtual(port, error))
        return false;
    port->id = port->device.id;
    return port_choose(ports, port, error) && succeeded(port_start(ports, port, error), error);
}

bool ports_open(struct ports *ports, const struct api_setup *setup, const char *run_dir,
                struct writer *error)
{
    struct port *end = ports->list + ports->count;

    for (struct port *port = ports->list; port < end; port++)
        if (!probe_pci(port, error))
            return false;
    for (struct port *port = ports->list; port < end; port++) {
        port_blame(&port->device, error);
        if (!open_port(ports, port, setup, run_dir, error) ||
            !succeeded(rte_eth_macaddr_get(port->id, &port->mac), error))
            return false;
        port->state = PORT_UP;
    }
    error->len = 0;
    return true;
}

void ports_close(struct ports *ports)
{
    for (struct port *port = ports->list; port < ports->list + ports->count; port++) {
        device_close(&port->device);
        for (unsigned i = 0; i < port->member_count; i++)
            device_close(&port->members[i]);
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

void interface_tag(const struct interface *interface, struct rte_mbuf *mbuf)
{
    char *frame = rte_pktmbuf_prepend(mbuf, interface->tags_len);

    memmove(frame, frame + interface->tags_len, MACS);
    memcpy(frame + MACS, interface->tags, interface->tags_len);
}

#include "dataplane/net/bond.h"

#include <dlfcn.h>
#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>

#include "dataplane/api/log.h"
#include "dataplane/net/drivers.h"
#include "dataplane/net/pci.h"

/* The driver is a package that a node with no bond need not have, so it is not linked. */
#define DRIVER(function) ((__typeof__(&(function)))dlsym(library, #function))
#define DISCARD_BURST 64

static void *library;
/* Those that workers call, since dlsym() takes a lock. */
static __typeof__(&rte_eth_bond_mode_get) mode_of;
static __typeof__(&rte_eth_bond_primary_get) primary_of;
static __typeof__(&rte_eth_bond_active_slaves_get) members_with_link;

/* Whether this option of the bond's names a PCI member, and which. */
static bool names_member(struct str option, char address[PCI_PRI_STR_SIZE])
{
    return str_eq(str_cut(&option, '='), STR("slave")) && option.len &&
           pci_address_of(option.p, address);
}

void bond_plan(struct port *port)
{
    struct str options = str_of(port->devargs);
    char address[PCI_PRI_STR_SIZE];

    if (!str_starts(options, STR("net_bonding")))
        return;
    while (options.len) {
        struct str option = str_cut(&options, ',');
        port->is_lacp |= str_eq(option, STR("mode=4"));
        if (!names_member(option, address) || port->member_count == API_MAX_BOND_MEMBERS)
            continue;
        struct device *member = &port->members[port->member_count++];
        member->kind = DEVICE_PCI;
        snprintf(member->name, sizeof(member->name), "%s", address);
    }
}

/*
 * The driver learns of a member's link by its interrupt, unless the member says that it has none.
 * Some that say they have one never raise it, as under a hypervisor. So it is made to poll them
 * all.
 */
static void have_polled(const struct device *member)
{
    struct rte_eth_dev_info info;

    if (rte_eth_dev_info_get(member->id, &info) == 0)
        *(uint32_t *)info.dev_flags &= ~(uint32_t)RTE_ETH_DEV_INTR_LSC;
}

static int configure_plainly(uint16_t id)
{
    return rte_eth_dev_configure(id, 1, 1, &(struct rte_eth_conf){0});
}

bool bond_create(struct port *port, struct writer *error)
{
    uint16_t joined[RTE_MAX_ETHPORTS];
    struct rte_ether_addr mac;

    if (!(library = driver_library("bond"))) {
        driver_advise_package("bond", error);
        return false;
    }
    mode_of = DRIVER(rte_eth_bond_mode_get);
    primary_of = DRIVER(rte_eth_bond_primary_get);
    members_with_link = DRIVER(rte_eth_bond_active_slaves_get);
    FOR_EACH_CABLED(member, port)
        have_polled(member);
    /* The members join as it is first configured, and only then does it know what it can do. */
    if (!device_probe(&port->device, port->devargs) || configure_plainly(port->device.id) != 0) {
        put(error, STR("the bonding driver refuses its options"));
        return false;
    }
    port->id = port->device.id;
    if (DRIVER(rte_eth_bond_slaves_get)(port->id, joined, RTE_MAX_ETHPORTS) < port->member_count) {
        put(error, STR("a member cannot join it; they must be alike"));
        return false;
    }
    /* It keeps its first member's, even while that one is out of it. */
    if (rte_eth_macaddr_get(port->id, &mac) == 0)
        DRIVER(rte_eth_bond_mac_address_set)(port->id, &mac);
    return true;
}

bool bond_member_has_link(const struct port *port, struct device *member)
{
    uint16_t active[RTE_MAX_ETHPORTS];
    bool up = false;

    for (int i = members_with_link(port->id, active, RTE_MAX_ETHPORTS); i-- > 0;)
        up |= active[i] == member->id;
    /* The driver's own thread polls the hardware, and is seldom disturbed in that. */
    if (!up)
        member->speed = 0;
    else if (!member->speed)
        device_has_link(member);
    return up;
}

static bool is_backup(const struct port *port, uint16_t member)
{
    return mode_of(port->id) == BONDING_MODE_ACTIVE_BACKUP && primary_of(port->id) != member;
}

bool bond_uses(const struct port *port, const struct device *member)
{
    struct rte_eth_bond_8023ad_slave_info lacp;

    /* A link is not enough: the switch must agree. */
    if (port->is_lacp)
        return DRIVER(rte_eth_bond_8023ad_slave_info)(port->id, member->id, &lacp) == 0 &&
               lacp.actor_state & STATE_DISTRIBUTING;
    return !is_backup(port, member->id);
}

void bond_remove(const struct port *port, const struct device *member)
{
    rte_eth_dev_stop(member->id);
    DRIVER(rte_eth_bond_slave_remove)(port->id, member->id);
}

bool bond_add(const struct port *port, const struct device *member)
{
    configure_plainly(member->id);
    have_polled(member);
    return DRIVER(rte_eth_bond_slave_add)(port->id, member->id) == 0;
}

void bond_empty_backups(const struct port *port, uint16_t queue)
{
    uint16_t members[RTE_MAX_ETHPORTS];
    struct rte_mbuf *mbufs[DISCARD_BURST];

    if (!port->member_count || port->state == PORT_STOPPED)
        return;
    for (int i = members_with_link(port->id, members, RTE_MAX_ETHPORTS); i-- > 0;) {
        for (unsigned all = 0; all < PORT_DESCRIPTORS && is_backup(port, members[i]);) {
            uint16_t count = rte_eth_rx_burst(members[i], queue, mbufs, DISCARD_BURST);
            if (!count)
                break;
            rte_pktmbuf_free_bulk(mbufs, count);
            all += count;
        }
    }
}

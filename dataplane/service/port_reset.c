#include "dataplane/service/port_reset.h"

#include <rte_errno.h>

#include "dataplane/api/log.h"
#include "dataplane/net/bond.h"
#include "dataplane/net/port_start.h"
#include "dataplane/service/port_report.h"

/* Returns the state that it had. */
static enum port_state keep_workers_off(struct service *service, struct port *port)
{
    enum port_state before = atomic_exchange(&port->state, PORT_STOPPED);

    rte_rcu_qsbr_synchronize(service->shared.tables->rcu.readers, RTE_QSBR_THRID_INVALID);
    return before;
}

/* Neighbours, the TAPs and the workers' paths all have the one that it had. */
static bool restore_mac(struct port *port)
{
    struct rte_ether_addr mac;

    return (rte_eth_macaddr_get(port->id, &mac) == 0 && rte_is_same_ether_addr(&mac, &port->mac)) ||
           rte_eth_dev_default_mac_addr_set(port->id, &port->mac) == 0;
}

static int reset_whole(struct service *service, struct port *port, struct writer *error)
{
    keep_workers_off(service, port);
    int result = device_reset(&port->device);
    if (result == 0)
        result = port_start(&service->shared.ports, port, error);
    if (result == 0 && !restore_mac(port)) {
        log_line("%s has another MAC since its reset, and must be opened anew", port->device.name);
        service_give_up(service);
    }
    return result;
}

/* The workers wait only while it leaves the bond, and while it joins again. */
static int reset_member(struct service *service, struct port *port, struct device *member,
                        bool is_in_bond)
{
    char why[256];
    struct writer error = writer_on(why, sizeof(why));

    if (is_in_bond) {
        enum port_state state = keep_workers_off(service, port);
        bond_remove(port, member);
        port->state = state;
    }
    int result = device_reset(member);
    if (result != 0)
        return result;
    enum port_state state = keep_workers_off(service, port);
    result = bond_add(port, member) ? 0 : -EIO;
    port->state = state;
    int refusal = result ? 0 : port_open_filters(&service->shared.ports, port, member, &error);
    if (refusal)
        log_line("%.*s%s", STR_FMT(written(&error)), rte_strerror(-refusal));
    return result;
}

void port_reset(struct service *service, struct port *port, struct device *device)
{
    struct port_watch *watch = &service->watches[port->index];
    bool is_first_try = device->link != API_LINK_RESETTING;
    char why[256];
    struct writer error = writer_on(why, sizeof(why));

    if (is_first_try) {
        log_line("%s is being reset", device->name);
        port_report_count(service, port);
        device->resets++;
    }
    device->link = API_LINK_RESETTING;
    device->speed = 0;
    device->wants_reset = false;
    int result = port->member_count ? reset_member(service, port, device, is_first_try)
                                    : reset_whole(service, port, &error);
    watch->next_reset = ticks_now() + TICKS_PER_SECOND;
    if (result != 0) {
        if (is_first_try)
            log_line("%s has not come back, and is tried again each second: %.*s%s", device->name,
                     STR_FMT(written(&error)), rte_strerror(-result));
        device->wants_reset = true;
        return;
    }
    log_line("%s is back from its reset", device->name);
    device->link = API_LINK_DOWN;
    device_read_counters(device, device->last_read);
    watch->groups.count = 0;
}

/* A port of several PCI devices, by DPDK's bonding driver. For the service thread. */
#pragma once

#include "dataplane/net/port.h"

/* If its device is a bond, notes the members. It touches none. */
void bond_plan(struct port *port);
/* Of members that have been probed. False once it has written why not. */
bool bond_create(struct port *port, struct writer *error);
/* It notes the speed too. */
bool bond_member_has_link(const struct port *port, struct device *member);
/* For a member that has a link: whether the bond's traffic goes by it now. */
bool bond_uses(const struct port *port, const struct device *member);
/* No worker may use the port during either. */
void bond_remove(const struct port *port, const struct device *member);
bool bond_add(const struct port *port, const struct device *member);
/*
 * For the worker that reads this queue, at each tick. The driver reads only the member in use, so
 * a backup would keep old ARP, VRRP and flooded SIP, and deliver them when it takes over.
 */
void bond_empty_backups(const struct port *port, uint16_t queue);

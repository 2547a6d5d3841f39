/* A port of several PCI devices, by DPDK's bonding driver. Service thread only. */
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

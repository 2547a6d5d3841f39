/* Configures a port for what its device says that it can do, and starts it. */
#pragma once

#include "dataplane/net/port.h"

/* If its device has one. */
bool port_wants_vlan_filter(const struct port *port);
/* Chooses its queues and offloads. False once it has written what it cannot do. */
bool port_choose(const struct ports *ports, struct port *port, struct writer *error);
/* As was chosen; also after a reset. Returns 0 or a negative errno, and may write why. */
int port_start(const struct ports *ports, const struct port *port, struct writer *error);
/* To multicast and the port's VLANs, as port_start() does for each device. Returns as that does. */
int port_open_filters(const struct ports *ports, const struct port *port,
                      const struct device *device, struct writer *error);
/* The names of those in use, with commas between. */
void port_put_offloads(const struct port *port, struct writer *out);

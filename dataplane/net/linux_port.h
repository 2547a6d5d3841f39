/* A port on a Linux interface, by AF_XDP or else by pcap. */
#pragma once

#include "dataplane/net/port.h"

/* Claims the interface, and starts the port. Returns 0 or a negative errno. */
int linux_port_open(const struct ports *ports, struct port *port, const char *run_dir);
/* Adds to what its driver has counted the losses that only the kernel sees. */
void linux_port_add_losses(const struct port *port, uint64_t now[PORT_COUNT_KINDS]);

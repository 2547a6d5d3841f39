/* The kernel's side of one interface. Service thread only. */
#pragma once

#include <sys/uio.h>

#include "dataplane/net/port.h"

struct tap {
    const struct interface *interface;
    int fd;
    int raw[2]; /* IPv6 and IPv4 sockets that send ready-made packets out of this interface */
};

/*
 * Creates the TAP, or attaches to the one that an earlier dataplane left, and gives it the
 * port's MAC and the interface's MTU. Returns 0 or a negative errno.
 */
int tap_open(struct tap *tap, const struct interface *interface);
/* The TAP outlives a crash, with its addresses and routes. This removes it. */
void tap_close(struct tap *tap);
/* Its routes, and keepalived, follow this. */
void tap_set_carrier(const struct tap *tap, bool up);
/* Gives the kernel a frame that came from the port. */
bool tap_write(const struct tap *tap, const struct iovec *pieces, unsigned count);
/* Has the kernel send an IP packet, holding it while it resolves the neighbour. */
bool tap_send_packet(const struct tap *tap, struct str packet);
/* The kernel's next frame, tagged for the port; NULL when there is none. */
struct rte_mbuf *tap_read(const struct tap *tap);

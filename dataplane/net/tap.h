/* The kernel's side of one interface. Service thread only. */
#pragma once

#include <sys/uio.h>

#include "dataplane/net/port.h"

#define TAP_MOST_FRAMES 512

struct tap {
    const struct interface *interface;
    int fd;
    int raw[2]; /* IPv6 and IPv4 sockets that send ready-made packets out of this interface */
};

/* One that came from the port. */
struct tap_frame {
    const struct tap *tap;
    const struct iovec *pieces;
    unsigned count;
    bool is_taken;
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
/* Gives the kernel up to TAP_MOST_FRAMES, in order, and marks those that it takes. */
void tap_write(struct tap_frame *frames, unsigned count);
/* Has the kernel send an IP packet, holding it while it resolves the neighbour. */
bool tap_send_packet(const struct tap *tap, struct str packet);
/* The kernel's next frame, tagged for the port; NULL when there is none. */
struct rte_mbuf *tap_read(const struct tap *tap);

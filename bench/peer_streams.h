/* SIP over the peer's sockets, for peer_calls.c and peer_connections.c. */
#pragma once

#include <event2/event.h>

#include "bench/peer.h"
#include "dataplane/sip/fields.h"

struct wire;

typedef void wire_message_fn(struct wire *wire, const struct sip_msg *msg);

/* A TCP connection, or a UDP socket. */
struct wire {
    struct event *readable;
    int fd;
    bool is_stream;
    wire_message_fn *take;            /* it may not free the wire */
    void (*after)(struct wire *wire); /* each read; it may */
    void *owner;
    GString *input;
};

/* Of `type`, bound to "address" and `port`. Ends the program if it cannot be. */
int peer_socket(int type, const char *address, uint16_t port);
/* To the node's port 5060 at that address. */
void peer_connect(int fd, const char *node);

struct wire *wire_new(struct event_base *base, int fd, wire_message_fn *take, void *owner);
void wire_free(struct wire *wire);
/* One message to a system call, as a phone sends them. Takes `message`. */
void wire_send(const struct wire *wire, GString *message);

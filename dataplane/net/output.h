/* One worker's way out: to the ports, to the kernel, and to the verdict counters. */
#pragma once

#include "dataplane/net/counters.h"
#include "dataplane/net/port.h"

#define BURST 64

/* An mbuf on its way to the kernel, as the service thread finds it. */
struct kernel_item {
    struct rte_mbuf *mbuf;
    uint32_t interface;
    uint32_t outbound; /* an IP packet of ours, for the kernel to resolve the neighbour and send */
};

struct tx_batch {
    int queue; /* -1 where this worker has none */
    unsigned count;
    struct rte_mbuf *mbufs[2 * BURST];
    uint8_t verdicts[2 * BURST];
    /* The padded datagrams among them whose checksums the port cannot finish. */
    unsigned unsummed_count;
    struct datagram {
        char *udp;
        size_t len;
    } unsummed[2 * BURST];
    _Atomic uint64_t tx_full, link_down; /* what this worker has lost at the port */
};

struct output {
    const struct ports *ports;
    struct rte_ring *to_kernel;
    /* Called before anything is sent. */
    void (*before_sending)(void *argument);
    void *argument;
    /* Called for each whole SIP datagram that has no link to leave by. */
    void (*on_link_down)(struct output *output, const struct rte_mbuf *mbuf);
    struct counters counters;
    uint32_t pending;  /* a bit for each port with a batch */
    bool wake_service; /* something was queued for it */
    uint32_t fragment_id;
    struct rte_mbuf
        *spare; /* one that has just been read, for the next frame to be built in; or NULL */
    struct tx_batch batches[API_MAX_INTERFACES];
};

void output_init(struct output *output, const struct ports *ports, unsigned worker,
                 struct rte_ring *to_kernel);
void output_flush(struct output *output);
/* These take the mbuf, and count `verdict` or else why it did not go. */
void output_to_port(struct output *output, const struct port *port, struct rte_mbuf *mbuf,
                    enum verdict verdict);
/* The same for a frame whose UDP checksum is that of its pseudo-header so far. */
void output_datagram(struct output *output, const struct port *port, struct rte_mbuf *mbuf,
                     struct datagram datagram, bool v4, enum verdict verdict);
void output_to_kernel(struct output *output, struct kernel_item item, enum verdict verdict);
/* In place of output_to_kernel(), which would hold it for a neighbour that cannot answer. */
void output_drop_for_link(struct output *output, const struct port *port, struct rte_mbuf *mbuf,
                          enum verdict verdict);
/* For any thread: the verdict is counted by the worker that sends it. False if there is no room. */
bool output_by_ring(const struct port *port, struct rte_mbuf *mbuf, enum verdict verdict);
/* Sends what other threads left for this worker's queues. Returns how many frames. */
unsigned output_drain_rings(struct output *output);

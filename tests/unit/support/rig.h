/*
 * Real workers on in-memory ports, turned by hand, with a clock that moves only when told.
 * The interfaces are `access` (192.0.2.1, 2001:db8:a::1) and `core` (198.51.100.1, 2001:db8:c::1).
 */
#pragma once

#include "control/config/config.h"
#include "dataplane/worker/worker.h"
#include "tests/unit/support/frames.h"

enum {
    ACCESS,
    CORE
};

/* YAML to add: to each interface's flow mapping, and at the top level. */
struct rig_config {
    const char *access, *core, *top;
    unsigned workers;
    bool own_tx; /* each worker sends to a ring of its own, so that they can be threads */
};

struct rig {
    struct api_setup setup;
    struct worker_shared shared;
    struct rte_ring *rx[2][API_MAX_WORKERS], *own_tx[2][API_MAX_WORKERS], *tx[2];
    ticks_t now;
    unsigned next_queue;
};

extern struct rig rig;

/* Steps down to the named set of instructions, if a better one is in use. */
void rig_use_at_most(const char *vector);
/* Once in a process. */
void rig_start(struct rig_config config);
void rig_reload(struct rig_config config);
/* Where a URI with this host, and no port or transport, leads. */
void rig_name(const char *host, const struct api_member *members, unsigned count);
void rig_update(enum api_type type, const void *data, size_t size);
/* `at` is where the phone is reached. */
void rig_bind(const char *aor, const char *uri, struct endpoint at, uint32_t max_size);
/* The side of the node that an address is on. */
unsigned rig_side_of(const struct ip_addr *addr);
/* From a peer to the node's SIP port on that side. */
struct datagram_spec rig_spec_from(struct endpoint peer);
struct rte_mbuf *rig_mbuf(unsigned side, struct str frame);
/* Each frame goes to the next queue in turn. */
void rig_inject(unsigned side, struct str frame);
/* Until the workers have nothing to do. */
void rig_run(void);
uint64_t rig_count(enum verdict verdict);
struct api_tunnel_state rig_tunnel(unsigned number);

/* Classifies frames, reassembles fragments, and gives the messages to a burst. */
#pragma once

#include "dataplane/proxy/handoff.h"
#include "dataplane/worker/worker.h"

/* Both take the mbufs. `count` is at most BURST. */
struct ingress {
    void (*frames)(struct worker *worker, const struct port *port, struct rte_mbuf **mbufs,
                   unsigned count);
    void (*handoffs)(struct worker *worker, const struct handoff *items, unsigned count);
};

/* The same code, compiled for each set of instructions. See vector_build.c. */
extern const struct ingress ingress_portable, ingress_avx2, ingress_avx512;

/* Takes frames through the stages: classify, reassemble, scan, look up, decide and dispatch. */
#pragma once

#include "dataplane/proxy/handoff.h"
#include "dataplane/worker/worker.h"

/* Both take the mbufs. `count` is at most BURST. */
void ingress_frames(struct worker *worker, const struct port *port, struct rte_mbuf **mbufs,
                    unsigned count);
void ingress_handoffs(struct worker *worker, const struct handoff *items, unsigned count);

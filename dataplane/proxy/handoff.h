/* What one worker passes to another, through that one's inbox. */
#pragma once

#include <rte_mbuf.h>
#include <rte_ring.h>

#include "dataplane/proxy/reservations.h"

enum handoff_kind {
    HANDOFF_CALL_EVENT,
    HANDOFF_FRAME,    /* a request for the call's owner, or a fragment for the datagram's */
    HANDOFF_DATAGRAM, /* the same request, as its fragments */
};

struct handoff {
    uint32_t kind;
    uint32_t port; /* the index of the port that the mbuf came from */
    union {
        struct call_event event;
        struct rte_mbuf *mbuf;
    };
};

static inline bool handoff_send(struct rte_ring *inbox, struct handoff *handoff)
{
    return rte_ring_mp_enqueue_elem(inbox, handoff, sizeof(*handoff)) == 0;
}

/* Puts the segments of TCP connections in order, in bounded memory, and finds messages there. */
#pragma once

#include "control/ctl/audit/layers.h"
#include "control/ctl/audit/lru.h"

/* Only of streams that carry SIP. */
struct stream_counts {
    uint64_t gaps;       /* runs of bytes that are in no frame */
    uint64_t unfinished; /* messages whose end was never seen */
};

struct streams {
    struct lru table; /* ending it reads what waits behind gaps */
    struct stream_counts *counts;
    sighting_fn *found;
    void *context;
};

void streams_init(struct streams *streams, struct stream_counts *counts, sighting_fn *found,
                  void *context);
/* True if the stream carries HEP. */
bool streams_add(struct streams *streams, const struct packet *packet,
                 const struct tcp_header *header);

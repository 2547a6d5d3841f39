/* Puts the segments of TCP connections in order, in bounded memory, and finds messages there. */
#pragma once

#include "control/ctl/audit/layers.h"

/* Only of streams that carry SIP. */
struct stream_counts {
    uint64_t gaps;       /* runs of bytes that are in no frame */
    uint64_t unfinished; /* messages whose end was never seen */
};

struct streams *streams_new(struct stream_counts *counts, sighting_fn *found, void *context);
void streams_add(struct streams *streams, const struct packet *packet,
                 const struct tcp_header *header);
/* Reads what waits behind gaps, and frees the table. */
void streams_end(struct streams *streams);

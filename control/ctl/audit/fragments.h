/* Puts IP fragments together, in bounded memory, and tells of those that never come. */
#pragma once

#include "control/ctl/audit/lru.h"
#include "control/ctl/audit/traffic.h"

#define MAX_HOLES 8
#define MAX_PAYLOAD UINT16_MAX

/* A datagram that was given up. */
struct remnant {
    /* `frame` is that of the first fragment seen, and `payload` what there is of the start. */
    struct packet packet;
    uint32_t hole_count;
    /* Offsets in the IP payload. `end` is 0 where the last fragment is missing. */
    struct hole {
        uint32_t start, end;
    } holes[MAX_HOLES];
};

struct fragment_counts {
    uint64_t seen, duplicates;
};

typedef void remnant_fn(void *context, const struct remnant *remnant);

struct fragments {
    struct lru datagrams; /* ending it gives up what is incomplete */
    struct fragment_counts *counts;
    remnant_fn *lost;
    void *context;
    char whole[MAX_PAYLOAD];
};

void fragments_init(struct fragments *fragments, struct fragment_counts *counts, remnant_fn *lost,
                    void *context);
/* True if this completes a datagram. `packet` then has it whole, until the next call. */
bool fragments_add(struct fragments *fragments, struct packet *packet);

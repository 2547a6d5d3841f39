/*
 * The traffic: whole calls, interleaved, as phones.c or ims.c has them. It is recorded
 * through the real worker, so that responses and in-dialog requests carry its branches and tokens.
 */
#pragma once

#include "tests/unit/support/rig.h"

struct mix_frame {
    char *bytes;
    uint16_t len;
    uint8_t side;
    uint32_t result; /* mix_digest() of the frame that the worker makes of it */
};

struct mix_size {
    unsigned bindings;
    unsigned live_calls;
    unsigned workers;
    unsigned prefixes; /* routes by number, to a trunk */
    bool one_queue;
    bool ims; /* the second mix */
};

/* Played round and round, it keeps `live_calls` calls up. */
struct mix {
    struct mix_frame *frames;
    size_t count;
    double mean_size; /* of the SIP messages */
    double bytes_per_binding;
};

/* Starts the rig, fills its bindings and records. No call is left up. */
struct mix mix_record(struct mix_size size);
uint32_t mix_digest(const struct rte_mbuf *frame);
/* The SIP message in one of the mix's frames. */
struct str mix_message(struct str frame);
/* See mix_file.h. Returns how many frames it has. */
size_t mix_write(const struct mix *mix, const char *file);
/* What a table of a million calls takes for each, once it is full. */
double mix_bytes_per_call(void);

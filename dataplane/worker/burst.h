/*
 * Takes the messages of a burst through the stages: scan, digest, sort, route, look up, decide and
 * dispatch. Each stage is a short loop, over one kind of message at a time, so that its branches
 * are predicted and its cache misses overlap.
 */
#pragma once

#include "dataplane/worker/worker.h"

/* The arrivals whose lines have been found. */
struct burst {
    struct worker *worker;
    unsigned count;
    /* A bit for each. The rest have been through the general scanner already. */
    uint64_t requests, responses;
};

/* Where the caller describes the next one, before burst_add(). */
static inline struct arrival *burst_next(const struct burst *burst)
{
    return &burst->worker->burst[burst->count];
}

void burst_add(struct burst *burst, struct str text, bool padded);
/* Frees their frames, and leaves the burst empty. */
void burst_finish(struct burst *burst);

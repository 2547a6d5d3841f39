/*
 * Takes the messages of a burst through the stages: scan, digest, sort, route, look up, decide and
 * dispatch. Each stage is a short loop, over one kind of message at a time, so that its branches
 * are predicted and its cache misses overlap.
 */
#pragma once

#include "dataplane/worker/worker.h"

struct burst {
    struct worker *worker;
    /* Where the caller describes the next message, before burst_add(). */
    struct arrival *next;
};

static inline struct burst burst_begin(struct worker *worker)
{
    return (struct burst){worker, worker->burst};
}

void burst_add(struct burst *burst, struct str text, bool padded);
/* Frees their frames, and leaves the burst empty. */
void burst_finish(struct burst *burst);

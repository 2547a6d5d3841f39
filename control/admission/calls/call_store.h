/* Keeps the confirmed calls in a store, and gives them to a dataplane that has none. */
#pragma once

#include "control/admission/calls/changes.h"
#include "control/link/loader.h"
#include "control/link/pair.h"

struct call_store {
    struct loader loader; /* first, so that its functions find the rest */
    struct runtime *runtime;
    struct link *link;
    const struct pair *pair;
    struct store store;
    struct changes changes;
    struct timer tick;
    struct save *save; /* the job that is under way, if any */
    int64_t next_sweep;
    int64_t swept_key; /* the store's thread has it */
    bool failed;       /* the last save did */
    /* Each row has the round in which it was written. A resync starts a new one. */
    int64_t round;
    enum {
        CALLS_IN_STEP,
        CALLS_DOUBTFUL,   /* the store may differ from the dataplane */
        CALLS_RESYNCING,  /* the workers are journalling all their calls again */
        CALLS_RESYNCED,   /* once those are saved, the rows of earlier rounds go */
        CALLS_FORGETTING, /* on a standby the store knows better, and is loaded again */
    } state;
    struct api_query resync;
    bool asking;
};

/* The caller then sets `pair`, which is made on its store, and starts that. */
struct call_store *call_store_new(const struct store_home *home, struct link *link, char **error);
/* A dataplane is about to be started, and will replace the journal: saves what that has. */
void call_store_on_starting(struct call_store *call_store);
/* A dataplane is ready. One that was `attached` to has its calls, and knows best. */
void call_store_on_ready(struct call_store *call_store, bool attached);
/* Saves what is left. The dataplane should have stopped first. */
void call_store_stop(struct call_store *call_store);
void call_store_free(struct call_store *call_store);

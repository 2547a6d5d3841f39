/* Keeps the confirmed calls in a store, and gives them to a dataplane that has none. */
#pragma once

#include "control/admission/calls/changes.h"
#include "control/link/loader.h"

struct ledger {
    struct loader loader; /* first, so that its functions find the rest */
    struct node *node;
    struct store store;
    struct changes changes;
    struct timer tick;
    struct save *save; /* the job that is under way, if any */
    int64_t next_sweep;
    int64_t swept_key; /* the store's thread has it */
    bool failed;       /* the last save did */
    /* Each row has the round in which it was written. A retelling starts a new one. */
    int64_t round;
    enum {
        LEDGER_IN_STEP,
        LEDGER_DOUBTFUL,   /* the store may differ from the dataplane */
        LEDGER_RETELLING,  /* the workers are journalling all their calls again */
        LEDGER_RETOLD,     /* once those are saved, the rows of earlier rounds go */
        LEDGER_FORGETTING, /* on a standby the store knows better, and is loaded again */
    } state;
    struct api_query retelling;
    bool asking;
};

/* Its store is not started yet. */
struct ledger *ledger_new(struct node *node, char **error);
/* A dataplane is about to be started, and will replace the journal: saves what that has. */
void ledger_on_starting(struct ledger *ledger);
/* A dataplane is ready. One that was `attached` to has its calls, and knows best. */
void ledger_on_ready(struct ledger *ledger, bool attached);
/* Saves what is left. The dataplane should have stopped first. */
void ledger_stop(struct ledger *ledger);
void ledger_free(struct ledger *ledger);

/* The changes to confirmed calls that the workers have journalled and the store has yet to take. */
#pragma once

#include <glib.h>

#include "dataplane/api/journal.h"

/* The latest of one call. While `is_first`, no store can have the call. */
struct change {
    struct api_saved_call call;
    uint32_t size;
    char state[];
};

struct changes {
    struct journals journals;
    uint64_t positions[API_MAX_WORKERS]; /* as far as each has been collected */
    uint64_t saving[API_MAX_WORKERS];    /* as far as the batch that is out covers each */
    uint64_t inherited[API_MAX_WORKERS]; /* what lies before may be stored already */
    GHashTable *latest;                  /* struct change, by key */
    bool lost;                           /* some change had no room in its journal */
};

void changes_init(struct changes *changes);
void changes_clear(struct changes *changes);
/* Collects what is left in the journals that it had, and turns to those that are there now. */
void changes_follow(struct changes *changes, const char *run_dir);
void changes_collect(struct changes *changes);
/* Keeps only the ends of calls. */
void changes_drop_live(struct changes *changes);
/* Takes out at most so many, in the order of their keys. One batch is out at a time. */
GPtrArray *changes_take(struct changes *changes, unsigned most);
/* Takes the batch back. Unless it was `saved`, it is tried again. */
void changes_settle(struct changes *changes, GPtrArray *batch, bool saved);

static inline struct str change_state(const struct change *change)
{
    return (struct str){change->state, change->size};
}

/* Goes through all the bindings a page at a time, so that REGISTERs are served meanwhile. */
#pragma once

#include "control/registrar/registrar.h"

enum walk_kind {
    WALK_SYNC,  /* tells the dataplane of each user, once */
    WALK_SWEEP, /* removes what has expired, round and round */
};

struct walk *walk_new(struct registrar *registrar, enum walk_kind kind);
void walk_restart(struct walk *walk);
/* The store must have stopped. */
void walk_free(struct walk *walk);

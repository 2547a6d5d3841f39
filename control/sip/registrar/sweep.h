/* Goes round and round the bindings, a page at a time: folds refreshes, and removes the expired. */
#pragma once

#include "control/sip/registrar/registrar.h"

struct sweep *sweep_new(struct registrar *registrar);
/* The store must have stopped. */
void sweep_free(struct sweep *sweep);

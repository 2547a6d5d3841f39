/* Goes round and round the bindings, a page at a time, and removes those that have expired. */
#pragma once

#include "control/sip/registrar/registrar.h"

struct sweep *sweep_new(struct registrar *registrar);
/* The store must have stopped. */
void sweep_free(struct sweep *sweep);

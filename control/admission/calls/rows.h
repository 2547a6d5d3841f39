/* Confirmed calls as they are stored. On the call store's thread. */
#pragma once

#include "control/admission/calls/changes.h"
#include "control/link/loader.h"

extern const struct store_format calls_format;

void calls_apply(struct store *store, const struct change *change, int64_t round);
/* Removes those that were not written in this round. */
void calls_prune(struct store *store, int64_t round);
/* Removes those of the next page that are past their deadline, and moves `*after` on. */
void calls_sweep(struct store *store, int64_t *after);
/* A loader's `read_page`. */
char *calls_read_page(struct loader *loader, const char *after, struct evbuffer *out);

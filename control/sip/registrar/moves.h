/*
 * Where the sides of dialogs have moved to. A worker works each move out, and this only keeps them:
 * beside the bindings, so that they too outlive a crash and reach the other nodes.
 */
#pragma once

#include "control/store/store.h"
#include "dataplane/api/channel.h"

struct registrar;

/* Those of the report, if any. The workers have them before anything that is sent after. */
void moves_make(struct registrar *registrar, const struct api_report *report);

/* The rest are for the store's thread. */
void moves_tell_stored(struct store *store, const char *key);
/* Deletes some that have expired. */
void moves_purge(struct store *store);
/* As a loader's `read_page`. */
char *moves_read_page(struct store *store, const char *after, struct evbuffer *out);

/*
 * Changes to the tunnels that are made while the node runs. They lie over the configuration's
 * own, and are kept in the state directory.
 */
#pragma once

#include <jansson.h>

#include "control/config/runtime.h"

struct tunnel_edits {
    struct runtime *runtime;
    deferred_fn *changed; /* the configuration's tunnels have */
    void *owner;
    json_t *by_name; /* the owner frees it */
};

bool tunnel_edits_load(struct tunnel_edits *edits, char **error);
/* Makes the configuration's tunnels the file's with the edits. */
void tunnel_edits_lay_over(json_t *by_name, struct config *config);
/* Forgets each resize or addition that the configuration has overruled, lest it come back. */
void tunnel_edits_drop_outdated(struct tunnel_edits *edits);

/*
 * Each makes the change at once, or returns why not, which the caller frees. A router may
 * register its tunnel again with other figures.
 */
char *tunnel_add(struct tunnel_edits *edits, const struct config_tunnel *tunnel, bool by_router);
char *tunnel_set_capacity(struct tunnel_edits *edits, const char *name, uint32_t capacity);
char *tunnel_set_down(struct tunnel_edits *edits, const char *name, bool down);
char *tunnel_remove(struct tunnel_edits *edits, const char *name, bool by_router);

/*
 * A router's tunnel is restored before its router is back, so that the paths in it are too. It is
 * unclaimed until the router registers it again.
 */
bool tunnel_is_unclaimed(const struct tunnel_edits *edits, const char *name);
void tunnel_edits_drop_unclaimed(void *edits);

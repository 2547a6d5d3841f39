/*
 * Changes to the tunnels that are made while the node runs. They lie over the configuration's
 * own, and an operator's are kept in the state directory.
 */
#pragma once

#include <jansson.h>

#include "control/node.h"

bool tunnel_edits_load(struct node *node, char **error);
/* Makes the configuration's tunnels the file's with the edits. */
void tunnel_edits_lay_over(json_t *edits, struct config *config);
/* Forgets each resize or addition that the configuration has overruled, lest it come back. */
void tunnel_edits_drop_outdated(struct node *node);

/*
 * Each makes the change at once, or returns why not, which the caller frees. A router's tunnel
 * is not kept on disk, and the router may register it again with other figures.
 */
char *tunnel_add(struct node *node, const struct config_tunnel *tunnel, bool by_router);
char *tunnel_set_capacity(struct node *node, const char *name, uint32_t capacity);
char *tunnel_set_down(struct node *node, const char *name, bool down);
char *tunnel_remove(struct node *node, const char *name, bool by_router);

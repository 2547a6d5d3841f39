/*
 * Which tunnels this node admits. Each has one owner, which Redis remembers: a node, or a floating
 * address. Of the nodes with that floating address, the one that holds it is active, and admits.
 * Nothing here elects anybody: keepalived moves the address, and only the operator moves a claim.
 */
#pragma once

#include "control/link/kernel_mirror.h"
#include "control/store/store.h"

/* It notes the owners in `store`, which has not started yet. */
struct pair *pair_new(struct store *store, struct link *link);
/* That store must have stopped. */
void pair_free(struct pair *pair);

/* True also for a node with no floating address. */
bool pair_is_active(const struct pair *pair);
/* Whose the tunnel is; NULL without Redis, or until Redis has been asked. */
const char *pair_owner(const struct pair *pair, const char *tunnel);
/* Why this node does not admit it: "standby" or "elsewhere". NULL if it does. */
const char *pair_barrier(const struct pair *pair, const char *tunnel);
/* Redis is there, and has yet to say whose the tunnels are. */
bool pair_awaits_claim(const struct pair *pair);

/* The addresses on the TAPs may have changed. True if this node has just become active. */
bool pair_on_addresses(struct pair *pair, const struct mirror *mirror);
/* Sends the configuration's policy, with the barred tunnels down, and returns its serial. */
uint32_t pair_tell_policy(const struct pair *pair);
/* Claims the tunnels that nobody has. It is done every second too. */
void pair_claim(struct pair *pair);
/* Makes the tunnel this node's, whoever had it. `done` hears whether Redis took that. */
void pair_take(struct pair *pair, const char *tunnel, void (*done)(void *argument, bool taken),
               void *argument);

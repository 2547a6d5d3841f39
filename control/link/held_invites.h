/*
 * The INVITEs from streams that wait in control for DNS or for a password check, or are on their
 * way back to a worker. Their CANCELs find no transaction yet, and must not overtake them.
 */
#pragma once

#include "control/base/list.h"
#include "control/base/timer.h"
#include "control/link/receipts.h"

struct held_invites {
    const struct receipts *receipts;
    GHashTable *by_transaction;
    struct list given_back; /* in the order of their receipts */
    size_t follower_bytes;
};

void held_invites_init(struct held_invites *held, const struct receipts *receipts);
/* None may still be held. */
void held_invites_clear(struct held_invites *held);
void held_invites_add(struct held_invites *held, uint64_t transaction);
/* It has just been submitted again, or answered. */
void held_invites_release(struct held_invites *held, uint64_t transaction);
/* Whether it is held, or may be about to be again. */
bool held_invites_have(struct held_invites *held, uint64_t transaction);
/*
 * For one that they have: calls `follow` once a submission would reach the worker after it, which
 * may be now. `size` is what waits meanwhile. False if there is no room for that.
 */
bool held_invites_follow(struct held_invites *held, uint64_t transaction, size_t size,
                         deferred_fn *follow, void *argument);

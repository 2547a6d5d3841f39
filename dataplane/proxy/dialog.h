/*
 * Where the sides of a dialog are now. A route set never changes, so a token says where its side
 * was as the dialog began. A phone's binding may say otherwise since, and so may a move, which
 * control makes when a target refresh (RFC 3261 §12.2) has had its 2xx.
 */
#pragma once

#include "dataplane/proxy/state.h"

/* Brings the target of a request in a dialog up to date. Returns the phone's binding, or NULL. */
const struct api_binding *dialog_locate(const struct proxy *proxy, struct job *job);
/* Gives the action the moves that a 2xx to this request would make. */
void dialog_propose_moves(const struct proxy *proxy, const struct job *job, struct action *action);
/* The same for a 2xx from a trusted side, whose Contact may be new. */
void dialog_propose_answerer(const struct proxy *proxy, const struct job *job,
                             struct action *action);

/* From a target to an address: chooses the binding, resolves the URI and finds the path. */
#pragma once

#include "dataplane/proxy/state.h"

/* Settles on one of a user's bindings. Sets `action->forks` if there are others too. */
enum verdict next_hop_choose(const struct proxy *proxy, struct job *job, struct action *action);
/* Sets `action->flow` and `action->path` for the target. */
enum verdict next_hop_find(struct proxy *proxy, struct job *job, struct action *action);
/* Sets `action->path`, and the interface and the local address in `action->flow`. */
enum verdict next_hop_path(struct proxy *proxy, struct action *action);
/* The same for a response, which may be to a request of the operator's. */
enum verdict next_hop_path_back(struct proxy *proxy, struct action *action);

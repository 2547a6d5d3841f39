/* From a URI or a trunk to one server. */
#pragma once

#include "dataplane/proxy/state.h"

/* The addresses of its name. `members` is NULL if DNS has to be asked. */
struct pool pool_of_name(const struct proxy *proxy, const struct sip_uri *uri);
/*
 * Sets `flow` for the target's `next`, and what the target and the action say of a pool's server.
 * `fallback` is the transport where neither the URI nor DNS names one. If `flow` is of that pool
 * already and is up, it stays.
 */
enum verdict choose_by_uri(struct proxy *proxy, struct job *job, struct action *action,
                           enum sip_transport fallback, struct sip_flow *flow);
/* Likewise sets the target's `flow` and `next`, for its route's trunk. */
enum verdict choose_in_trunk(struct proxy *proxy, struct job *job, struct action *action);

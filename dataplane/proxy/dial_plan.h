/* Routes by number and by source: those with a `prefix` or a `from`. */
#pragma once

#include "dataplane/proxy/state.h"

/*
 * The best of them for a request that came in by this interface. NULL if there is none, or if a
 * route with neither has a more specific `match`.
 */
const struct route *dial_plan_find(const struct proxy *proxy, const struct sip_uri *uri,
                                   unsigned interface);
/* Writes the target's Request-URI, with its route's `strip` and `prepend`. */
void dial_plan_rewrite(const struct job *job, struct sip_splice *splice);

static inline bool dial_plan_changes_number(const struct target *target)
{
    return target->route && !target->in_dialog &&
           (target->route->config->strip || target->route->config->prepend[0]);
}

/* Finds a request's route: by its host, its number and where it came from. */
#pragma once

#include "dataplane/proxy/state.h"

/* Where a request came from. */
struct origin {
    const struct sip_flow *flow;
    uint16_t via_port; /* where its sender listens; 0 for the usual port */
    uint16_t trunk;
};

/* `host` is the rule for the URI's own host; NULL unless it is a SIP URI. NULL if no route fits. */
const struct route *dial_plan_find(const struct proxy *proxy, const struct sip_uri *uri,
                                   const struct host_rule *host, struct origin origin);
/* Writes the target's Request-URI, with its `edit`. */
void dial_plan_rewrite(const struct job *job, struct sip_splice *splice);

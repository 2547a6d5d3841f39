/* The replies that a worker makes itself. */
#pragma once

#include "dataplane/proxy/state.h"

static inline bool lacks_bandwidth(enum verdict verdict)
{
    return verdict == VERDICT_TUNNEL_FULL || verdict == VERDICT_TUNNEL_DOWN ||
           verdict == VERDICT_CALL_RATE_CAPPED || verdict == VERDICT_SOURCE_RATE_CAPPED;
}

/* Makes the action an answer with the verdict's status, or a drop where there can be none. */
void proxy_refuse(struct proxy *proxy, const struct job *job, struct action *action,
                  enum verdict verdict);
/*
 * For a request that this node refuses, or that refusal. Inside a dialog the To tag is not ours,
 * so the ACK to it will have to be known by its branch.
 */
void proxy_expect_ack(struct proxy *proxy, const struct job *job);

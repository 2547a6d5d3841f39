/* Holds a message, as it would leave, against its limit, and finds a remedy. */
#pragma once

#include "dataplane/proxy/state.h"

/*
 * Each returns the verdict under which `action->payload` may be sent, or else why it may not.
 * `promised` is for a request that must be congestion-safe.
 */
enum verdict measure_request(struct proxy *proxy, struct job *job, struct action *action,
                             bool promised);
enum verdict measure_response(struct proxy *proxy, const struct job *job, struct action *action);
/* For a 170 that is passed on. It is pruned, never dropped with a call or fragmented. */
enum verdict measure_trace(struct proxy *proxy, const struct job *job, struct action *action);
/* The limit for a response to the job's request, on the action's path. */
uint32_t measure_limit_back(const struct proxy *proxy, const struct job *job,
                            const struct action *action);
/* Remembers the limit that a 413 gives, for the target that the branch names. */
void measure_learn(struct proxy *proxy, const struct sip_msg *response, uint64_t target);

static inline bool verdict_sends(enum verdict verdict)
{
    return verdict == VERDICT_FORWARDED || verdict == VERDICT_RESPONSE_FORWARDED ||
           verdict == VERDICT_COMPACTED || verdict == VERDICT_FRAGMENTED;
}

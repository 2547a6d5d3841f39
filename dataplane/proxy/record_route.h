/* Our own Record-Route and Path values: as they are added, and as they come back in a response. */
#pragma once

#include "dataplane/proxy/state.h"

/* Whole lines. `back` is where responses to the request go. */
void record_route_put(struct writer *out, const struct proxy *proxy, const struct job *job,
                      const struct action *action, const struct sip_flow *back);
/* One value, by which a request from the action's next hop reaches the peer that `token` has. */
void path_put(struct writer *out, const struct proxy *proxy, const struct action *action,
              struct token token);
/* Where the untrusted sender of a request is reached. */
struct sip_flow record_route_phone_flow(const struct job *job);

/*
 * RFC 3261 §16.7, step 8. The caller gets a token for the callee that has what a trusted side has
 * named, and one for itself that the callee has not seen. Returns whether the response has the
 * callee's token of a call, which is then `job->target.token`.
 */
bool record_route_answer(const struct proxy *proxy, struct job *job, struct action *action);
/* The first of our values of this dialog, and its line. Empty if the message has none. */
struct str record_route_find(const struct proxy *proxy, const struct job *job,
                             struct sip_field *line);
/* For a response: the token of the caller, if one of its values knows that as a device. */
bool record_route_caller(const struct proxy *proxy, const struct job *job, struct token *caller);
/*
 * For a request that has come back from a trusted side. What that side named is settled now,
 * before the next callee could change the values that say it.
 */
void record_route_settle(const struct proxy *proxy, const struct job *job, struct action *action);

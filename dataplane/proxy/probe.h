/* The OPTIONS by which control asks whether a trunk's server is up. It needs no transaction. */
#pragma once

#include "dataplane/proxy/state.h"

/* Makes the job the request that an API_OP_PROBE for `uri` asks for, and the action its sending. */
void probe_make(struct proxy *proxy, struct job *job, struct str uri, struct action *action);
/* Diverts a response that would be dropped, if it is to a probe. */
bool probe_takes_answer(const struct proxy *proxy, const struct job *job, struct action *action);

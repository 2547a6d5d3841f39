/* What the proxy changes in a request (RFC 3261 §16.6). The rest leaves as it came. */
#pragma once

#include "dataplane/proxy/state.h"

/* Fills `action->payload`, for the flow that the action has. */
void rewrite_request(const struct proxy *proxy, const struct job *job, struct action *action);
/* RFC 3261 §18.3: a stream is framed by Content-Length, which a datagram may lack. */
void rewrite_for_stream(const struct sip_msg *msg, struct action *action);

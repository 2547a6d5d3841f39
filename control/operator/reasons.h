/* Says in words why a message was refused, and which key or command would change that. */
#pragma once

#include "control/config/config.h"
#include "dataplane/api/refusals.h"

/* Safe to print. The caller frees it. */
char *reason_of(const struct config *config, const struct api_refusal *refusal);
/* Whose limit that is, such as "the route's `max-size`". NULL if the cause is no limit. */
const char *limit_name(enum api_cause cause);
/* NULL for the operator's, and for one that the configuration lacks. */
const char *interface_name(const struct config *config, const struct sip_flow *flow);

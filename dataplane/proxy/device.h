/* Which of a user's devices is meant, where an edge proxy puts several at one address. */
#pragma once

#include "dataplane/proxy/state.h"

/*
 * These return a live binding, or NULL. `bindings` may be NULL, and `flow` is the hop on the
 * device's side.
 */

/* Of the sender of a request, or of the request that a response answers. `device` may be 0. */
const struct api_binding *device_of_sender(const struct api_bindings *bindings,
                                           const struct sip_flow *flow, const struct sip_msg *msg,
                                           uint16_t device, ticks_t now);
/* Of the target of a request that follows a token. */
const struct api_binding *device_of_target(const struct api_bindings *bindings,
                                           const struct target *target, ticks_t now);
/* Makes the target that device, wherever it is registered now. Returns why not, or VERDICT_NONE. */
enum verdict device_aim(const struct proxy *proxy, struct target *target, uint64_t user,
                        uint16_t device);

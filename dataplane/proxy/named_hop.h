/* The hop that a trusted side names for itself, in a Record-Route or a Contact (RFC 3261 §16.12).
 */
#pragma once

#include "dataplane/proxy/state.h"

/*
 * `flow` is the hop that the side is known by so far. If `value` names another that can be reached
 * on that side, it returns true: with that address in `flow`, or the digest of that name in `name`.
 */
bool named_hop_read(const struct proxy *proxy, const struct sip_msg *msg, struct str value,
                    struct sip_flow *flow, uint32_t *name);
/* Not 0. */
uint32_t named_hop_digest(const struct proxy *proxy, const struct sip_uri *uri);
bool named_hop_is_on_side(const struct proxy *proxy, const struct sip_flow *named,
                          const struct sip_flow *hop);

/* Where a request goes that has no Route to follow (RFC 3261 §16.5). */
#pragma once

#include "dataplane/proxy/state.h"

/* Fills in `job->target`. Returns a refusal, or none. */
enum verdict route_by_request_uri(const struct proxy *proxy, struct job *job,
                                  const struct sip_uri *uri);
/* The digest of the user that `uri` names, or 0. `served` tells if its domain is. */
uint64_t user_named(const struct proxy *proxy, const struct sip_msg *msg, struct str uri,
                    bool *served);

/* Whether a route that is more than a default one leads to the address by a trusted interface. */
static inline bool is_on_trusted_side(const struct proxy *proxy, const struct ip_addr *addr)
{
    const struct api_ip_route *route = network_route(proxy->paths.network, addr);
    return route && route->length && proxy_interface(proxy, route->interface)->trusted;
}

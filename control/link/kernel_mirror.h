/* Keeps the dataplane told of the kernel's addresses, routes and neighbours on the TAPs. */
#pragma once

#include "control/link/link.h"

/* `changed` is called when the addresses may have, before the dataplane is told them. */
struct mirror *mirror_new(struct runtime *runtime, struct link *link, deferred_fn *changed,
                          void *owner, char **error);
void mirror_free(struct mirror *mirror);
void mirror_tell_all(struct mirror *mirror);
/* Whether a TAP has this address now. */
bool mirror_holds(const struct mirror *mirror, const struct ip_addr *addr);
/* Whether the kernel would send to the peer by the flow's own interface. */
bool mirror_leads_to(const struct mirror *mirror, const struct sip_flow *peer);

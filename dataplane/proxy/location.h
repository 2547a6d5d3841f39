/* Questions about one user's bindings. `bindings` may be NULL, and so may an answer. */
#pragma once

#include "dataplane/tables/bindings.h"

/* Where a binding that is not tied to its source says that it is: by its Path, or its Contact. */
bool binding_next_uri(const struct api_bindings *bindings, const struct api_binding *binding,
                      struct sip_uri *uri);
/* Of one that is tied to its source; with `listen_port` as phone_listen_port() gives it. */
struct sip_flow binding_flow(const struct api_bindings *bindings,
                             const struct api_binding *binding);
/* Where the phone at `flow`, whose Contact this is, takes a new connection; 0 for nowhere. */
uint16_t phone_listen_port(const struct sip_flow *flow, const struct sip_uri *contact);

/* Whether the hop at `flow` is the one by which it is reached. */
bool binding_is_at(const struct api_bindings *bindings, const struct api_binding *binding,
                   const struct sip_flow *flow);

/* These find live ones only. */
const struct api_binding *binding_at(const struct api_bindings *bindings,
                                     const struct sip_flow *flow, ticks_t now);
const struct api_binding *binding_of_device(const struct api_bindings *bindings, uint16_t device,
                                            ticks_t now);
const struct api_binding *binding_of_contact(const struct api_bindings *bindings,
                                             const struct sip_uri *contact, ticks_t now);

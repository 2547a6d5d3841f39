/* The addresses of the names that trunks' servers have, looked up again as each TTL ends. */
#pragma once

#include "control/sip/dns/resolver.h"
#include "control/sip/trunk/marks.h"

/* `changed` is called when one has other addresses, and never from within these functions. */
struct server_names *server_names_new(struct event_base *base, struct resolver *resolver,
                                      struct marks *marks, deferred_fn *changed, void *argument);
/* The resolver must have been freed. */
void server_names_free(struct server_names *names);
/* NULL until it has been answered for the first time. The last answer outlives a restart. */
const struct lookup_result *server_names_want(struct server_names *names,
                                              const struct api_name *question);
/* Those that have not been wanted since this was last called. */
void server_names_drop_unwanted(struct server_names *names);

/* Keeps the dataplane told of each trunk's servers, as DNS, the probes and the operator leave them.
 */
#pragma once

#include <jansson.h>

#include "control/sip/dns/resolver.h"
#include "control/sip/trunk/health.h"

struct trunk_set *trunks_new(struct runtime *runtime, struct link *link, struct resolver *resolver,
                             struct marks *marks, struct health *health);
void trunk_set_free(struct trunk_set *trunks);
/* After a reload, and for a dataplane that is ready. Call it before the policy is sent. */
void trunks_configure(struct trunk_set *trunks);
/* Once a reload is sure to stand: forgets that servers which have gone were drained. */
void trunks_drop_outdated(struct trunk_set *trunks);

/* Whether that address speaks as any trunk, from any port. */
bool trunks_have_source(const struct trunk_set *trunks, const struct ip_addr *addr);
/* A row for each address of each server, as `sipweirctl trunks` shows it. */
json_t *trunks_list(const struct trunk_set *trunks);
/* Returns why not, which the caller frees. `*uri` becomes the server's URI as it is configured. */
char *trunks_set_drained(struct trunk_set *trunks, const char *name, const char **uri,
                         bool drained);

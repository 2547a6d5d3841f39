/* Probes the trunks' servers with OPTIONS. Three misses take one down, and two answers bring it up.
 */
#pragma once

#include "control/sip/trunk/health.h"

/* It takes the responses that workers divert. */
struct prober *prober_new(struct runtime *runtime, struct link *link, const struct marks *marks);
/* No server may have a probe left. */
void prober_free(struct prober *prober);

/* Gives the server a probe, or changes the one that it has. */
void probe_set(struct prober *prober, struct server_health *server, const char *uri,
               const struct config_trunk *trunk);
void probe_stop(struct server_health *server);

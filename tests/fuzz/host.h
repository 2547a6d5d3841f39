/* A management node with no network. All that it sends must be well formed; every hold is granted.
 */
#pragma once

#include "control/admission/management/manager.h"

/* Of `name`, with peers and tunnels on both sides. `more` is YAML for the top level. */
struct config *host_config(const char *name, const char *more);
struct manager *host_begin(const struct config *config);
void host_wait(struct manager *manager, uint64_t milliseconds);
void host_end(struct manager *manager);

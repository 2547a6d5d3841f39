/* The configuration's routes as the lists of a policy, with each thing that they share given once.
 */
#pragma once

#include "control/config/config.h"
#include "dataplane/api/why.h"

/* Items of one size, each different from the others. */
struct distinct {
    GArray *items;
    GHashTable *indexes;
};

struct route_lists {
    struct distinct routes, matches, hops;
    GArray *numbers;
};

struct route_lists route_lists_of(const struct config *config);
/* Writes them in the policy's order, frees them, and returns where they end. */
void *route_lists_put(struct route_lists *lists, void *out);
/* Whether the workers would describe it so. Routes that differ only in their prefixes are alike. */
bool config_route_is(const struct config *config, const struct config_route *route,
                     const struct api_why *why);
struct api_egress config_compile_egress(const struct config *config,
                                        const struct config_egress *given);

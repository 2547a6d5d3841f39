/* The Routes that an Admission Manager can try toward another, from what has been advertised. */
#pragma once

#include "control/admission/management/manager.h"

struct path_choice {
    GPtrArray *route; /* ends at the destination */
    unsigned rank;    /* 0 if the adverts say that it has no room */
};

/* The best first. */
GPtrArray *paths_find(const struct manager *manager, const char *to, uint32_t rate);
/* Ranks the operator's own Routes, which have no destination yet, and keeps their order. */
GPtrArray *paths_given(const struct manager *manager, const GPtrArray *routes, const char *to,
                       uint32_t rate);
/*
 * Of the worst tunnel that is known among `nodes`, which follow each other from `start`. `held` is
 * what the call itself holds on the path, and counts as free.
 */
unsigned paths_rank(const struct manager *manager, const char *start, const GPtrArray *nodes,
                    uint32_t rate, uint32_t held);

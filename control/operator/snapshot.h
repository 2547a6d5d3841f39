/* All of the node's counters and gauges at one moment. The CLI and the metrics both read it. */
#pragma once

#include <jansson.h>

#include "control/link/pair.h"
#include "control/store/redis/replica.h"

/* What is reported on. */
struct overview {
    struct runtime *runtime;
    struct link *link;
    const struct pair *pair;
    struct qos *qos;               /* or NULL */
    const struct store *stores[3]; /* the last may be NULL */
    const struct trunk_set *trunks;
    const struct streams *streams;
    const struct transactions *transactions;
};

/* What control holds against its limits. */
json_t *overview_holdings(const struct overview *view);

json_t *snapshot_of(const struct overview *view, const struct api_stats *stats);
/* With Redis: the state of the store that is furthest behind. */
enum replica_state overview_redis(const struct overview *view);

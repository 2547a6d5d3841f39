/* All of the node's counters and gauges at one moment. The CLI and the metrics both read it. */
#pragma once

#include <jansson.h>

#include "control/node.h"

json_t *snapshot_of(struct node *node, const struct api_stats *stats);

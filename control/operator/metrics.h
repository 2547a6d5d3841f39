/* Serves GET /metrics, in Prometheus's text format. */
#pragma once

#include "control/node.h"

struct metrics *metrics_new(struct node *node, char **error);
/* After the link has stopped. */
void metrics_free(struct metrics *metrics);

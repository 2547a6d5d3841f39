/* Serves GET /metrics, in Prometheus's text format. */
#pragma once

#include "control/operator/snapshot.h"

struct metrics *metrics_new(struct overview *view, char **error);
/* After the link has stopped. */
void metrics_free(struct metrics *metrics);

/* `sipweirctl trace`: sends a request with `Supported: trace`, and gathers what comes back. */
#pragma once

#include "control/node.h"

struct tracer *tracer_new(struct node *node);
/* Before the admin server: it ends the commands that wait. */
void tracer_free(struct tracer *tracer);
/* A response that the proxy has sent to the operator's flow. */
void tracer_take(struct tracer *tracer, struct str text);

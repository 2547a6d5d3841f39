/* `sipweirctl trace`: sends a request with `Supported: trace`, and gathers what comes back. */
#pragma once

#include "control/link/link.h"

struct tracer *tracer_new(struct link *link);
/* Before the admin server: it ends the commands that wait. */
void tracer_free(struct tracer *tracer);

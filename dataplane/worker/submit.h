/* What control asks of a worker. */
#pragma once

#include "dataplane/worker/worker.h"

/* Takes some records from the worker's pipe, leaving any whose answer has no room yet. */
unsigned submit_drain(struct worker *worker);
/* Whether a worker may be given it. */
bool submit_is_valid(const struct api_record *record, const struct api_setup *setup);

/* What becomes of a well-formed request. */
#pragma once

#include "dataplane/proxy/state.h"

#define CONGESTION_SAFE "congestion-safe"

/* Sets `action->kind`, unless the verdict is one to refuse with. */
enum verdict request_decide(struct proxy *proxy, struct job *job, struct action *action);

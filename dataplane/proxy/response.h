/* What becomes of a well-formed response (RFC 3261 §16.11). */
#pragma once

#include "dataplane/proxy/state.h"

/* Sets `action->kind`, unless the response is dropped. */
enum verdict response_decide(struct proxy *proxy, struct job *job, struct action *action);

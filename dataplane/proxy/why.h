/* Works out, after the fact, what a decision came from. A forwarded message never comes here. */
#pragma once

#include "dataplane/proxy/state.h"

/* Fills `action->why`. The action must still be as the decision left it. */
void why_explain(const struct proxy *proxy, const struct job *job, struct action *action,
                 enum verdict verdict);

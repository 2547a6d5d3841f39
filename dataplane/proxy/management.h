/* Picks out the messages of the management dialect, which the proxy itself refuses. */
#pragma once

#include "dataplane/proxy/state.h"
#include "dataplane/sip/dialect.h"

/* For a message that is about to be refused. True if the action now diverts it instead. */
bool management_takes(const struct proxy *proxy, const struct job *job, struct action *action);

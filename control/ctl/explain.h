/* How the commands that explain a message's fate are shown: `refusals`, `route` and `trace`. */
#pragma once

#include "control/ctl/client.h"

int refusals_run(const struct call *call);
void show_route(json_t *result);
void show_trace(json_t *result);
/* The tree of a trace's hops, and a blank line. */
void show_hops(json_t *hops);

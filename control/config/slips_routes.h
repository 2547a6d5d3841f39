/* Finds routes that can never match, and next hops that lead nowhere or back to the node. */
#pragma once

#include "control/config/warnings.h"

void slips_find_in_routes(struct warnings *warnings);

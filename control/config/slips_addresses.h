/* Finds the likely slips in the node's own addresses, its gateways and what it listens on. */
#pragma once

#include "control/config/warnings.h"

void slips_find_in_addresses(struct warnings *warnings);

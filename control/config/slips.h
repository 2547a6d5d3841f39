/* Finds the likely slips in a configuration that has loaded. */
#pragma once

#include "control/config/warnings.h"

void slips_find(struct warnings *warnings);

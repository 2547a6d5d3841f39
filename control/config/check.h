/* The checks that concern more than one value. */
#pragma once

#include "control/config/config.h"
#include "control/config/document.h"

void config_check(const struct config *config, struct config_error *error);

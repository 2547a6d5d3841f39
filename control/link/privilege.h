/* The capabilities that control uses, and those that it only holds for the dataplane. */
#pragma once

#include "control/config/config.h"

/* Before any thread starts. An error names what is missing. */
bool privilege_limit(const struct config *config, char **error);

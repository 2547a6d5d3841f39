/* The interactive mode. */
#pragma once

#include "control/ctl/client.h"

/* Returns 0 at a terminal; else the status of the last command that failed. */
int shell_run(const struct call *call);

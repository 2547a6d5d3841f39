/* Gives the TAP interfaces their addresses, routes and static neighbours. */
#pragma once

#include "control/config/config.h"

/* May be run again: it leaves alone what is already so, and what others have added. */
bool kernel_configure(const struct config *config, char **error);

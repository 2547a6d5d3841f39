/* For --check: foresees what would stop a start on this machine. It changes nothing. */
#pragma once

#include "control/config/config.h"

/* False with "FILE:LINE: cause" in `*error`, which the caller frees. */
bool config_preflight(const struct config *config, char **error);

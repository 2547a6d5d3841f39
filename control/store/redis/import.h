/* `sipweir --import`: copies what a node keeps in SQLite into its Redis. */
#pragma once

#include "control/store/store.h"

/* NULL ends `formats`. Prints what it copies; removes nothing, and replaces nothing in Redis. */
bool import_state(const struct config *config, const struct store_format *const *formats,
                  char **error);

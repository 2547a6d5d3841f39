/* `sipweir --import`: copies what a node keeps in SQLite into its Redis. */
#pragma once

#include "control/config/config.h"

/* Prints what it has copied. It removes nothing here, and replaces nothing that Redis has already.
 */
bool import_state(const struct config *config, char **error);

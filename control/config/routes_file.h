/* Routes from a CSV file, whose columns are the keys of a route. */
#pragma once

#include "control/config/config.h"
#include "control/config/document.h"

/* Appends those of `routes-file` to the routes. Their lines, and an error's, are negative. */
bool routes_file_read(struct config *config, struct config_error *error);

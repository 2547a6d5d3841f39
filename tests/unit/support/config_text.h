/* A configuration that a test has as text. */
#pragma once

#include "control/config/config.h"

/* As config_load(). With no `error`, a failure ends the program. */
struct config *config_of_text(struct str text, char **error);

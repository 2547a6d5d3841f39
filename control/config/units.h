/* Sizes, rates and times, as the configuration and sipweirctl both spell them. */
#pragma once

#include "control/config/schema.h"

/* A number, perhaps with a unit after it, in the field's own unit. */
bool parse_quantity(const char *text, enum unit unit, uint64_t *value);
/* How such a number is written, for an error message. */
const char *unit_description(enum unit unit);

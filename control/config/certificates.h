/* Tries the certificates, keys and authorities that a configuration names. */
#pragma once

#include "control/config/document.h"
#include "control/config/warnings.h"

/* Fails on one that a start could not use. */
void certificates_check(const struct config *config, struct config_error *error);
/* Warns of those that have expired, or are not valid yet. */
void certificates_look_at_dates(struct warnings *warnings);

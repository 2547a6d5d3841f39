/* For --check as root: warns of the files that the systemd service could not read. */
#pragma once

#include "control/config/warnings.h"

/* It forks, so call it before there are threads. */
void service_look_at_files(struct warnings *warnings);

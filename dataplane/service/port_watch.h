/* Follows each port's link, and passes it on to the workers, the TAPs and the log. */
#pragma once

#include "dataplane/service/service.h"

/* Gives NICs a moment to find their links. */
void port_watch_begin(struct service *service);
void port_watch_tick(struct service *service);
/* Resets the PCI device of that name at once, if there is one. */
void port_watch_reset(struct service *service, struct str name);

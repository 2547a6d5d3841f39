/* Brings a device back that has been reset, or asks to be. The other ports go on meanwhile. */
#pragma once

#include "dataplane/service/service.h"

/* `device` is the port's own, or a member. If it does not come back, it still wants a reset. */
void port_reset(struct service *service, struct port *port, struct device *device);

/* Moves frames between the workers and the TAP interfaces. */
#pragma once

#include "dataplane/service/service.h"

bool kernel_open(struct service *service, struct writer *error);
void kernel_close(struct service *service);
/* Gives the kernel some of what the workers have queued. True if there may be more. */
bool kernel_drain_workers(struct service *service);

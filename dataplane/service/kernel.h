/* Moves frames between the workers and the TAP interfaces. */
#pragma once

#include "dataplane/service/service.h"

bool kernel_open(struct service *service, struct writer *error);
void kernel_close(struct service *service);
/* Takes a frame that is to leave by the port, and is no worker's. */
void kernel_send(struct service *service, const struct port *port, struct rte_mbuf *mbuf,
                 enum verdict verdict);
/* Gives the kernel some of what the workers have queued. True if there may be more. */
bool kernel_drain_workers(struct service *service);

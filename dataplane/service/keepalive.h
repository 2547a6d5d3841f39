/* Sends a few bytes to each phone behind NAT on UDP, so that its mapping stays open. */
#pragma once

#include "dataplane/service/service.h"

/* Has the workers send those that have come due. Returns the milliseconds until it is wanted again.
 */
unsigned keepalive_step(struct service *service);

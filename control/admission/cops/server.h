/* The COPS server (RFC 2748), through which endpoints ask for paths and routers give tunnels. */
#pragma once

#include "control/admission/cops/requests.h"

struct cops *cops_new(const struct pdp *pdp, char **error);
/* It releases nothing: the clients come back, and the paths last until they are not renewed. */
void cops_free(struct cops *cops);

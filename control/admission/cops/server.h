/* The COPS server (RFC 2748), through which endpoints ask for paths and routers give tunnels. */
#pragma once

#include "control/admission/cops/requests.h"

struct cops *cops_new(const struct pdp *pdp, char **error);
/* Takes a restored path if it is a client's, which then has `keep-alive` to come back. */
bool cops_adopt_path(struct cops *cops, struct own_path *path);
/* It releases nothing: the paths are stored, and the clients come back. */
void cops_free(struct cops *cops);

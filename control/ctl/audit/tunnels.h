/* The tunnels that run over UDP. Each is known by its port, or else by what it holds. */
#pragma once

#include "control/ctl/audit/traffic.h"

/* `packet` is a UDP payload. Returns the layer within, or LAYER_NONE and leaves it as it is. */
uint32_t tunnels_open(struct packet *packet);

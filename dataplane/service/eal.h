/* Starts DPDK's environment with what the setup needs, and no more. */
#pragma once

#include "dataplane/api/settings.h"

/* Uses hugepages where enough are free, and probes no device. Returns why it failed, or NULL. */
const char *eal_start(const struct api_setup *setup);

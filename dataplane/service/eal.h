/* Starts DPDK's environment with what the setup needs, and no more. */
#pragma once

#include "dataplane/api/settings.h"
#include "dataplane/sip/writer.h"

/* Uses hugepages where enough are free, and probes no device. False once it has written why not. */
bool eal_start(const struct api_setup *setup, struct writer *error);

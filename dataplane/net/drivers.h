/* DPDK's network drivers, each of which is a package of its own that EAL loads if it is there. */
#pragma once

#include "dataplane/sip/writer.h"

/* The name of the one for such a device, such as "ice"; NULL if it is not known here. */
const char *driver_for_pci(uint16_t vendor, uint16_t id);
/* For dlsym(). NULL if it is not installed. */
void *driver_library(const char *driver);
void driver_advise_package(const char *driver, struct writer *error);

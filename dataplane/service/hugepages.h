/* How much memory in hugepages there is to be had. */
#pragma once

#include <stddef.h>

/* Of every size. `folder` has the form of /sys/kernel/mm/hugepages. */
size_t hugepages_free_megabytes(const char *folder);

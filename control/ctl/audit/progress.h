/* One line on standard error, rewritten in place, if that is a terminal. */
#pragma once

#include <stdint.h>

/* `total` is 0 if it is not known. */
void progress_show(uint64_t done, uint64_t total);
/* Call it before printing anything else. */
void progress_clear(void);

/* For tables whose keys a peer may choose. */
#pragma once

#include "dataplane/sip/str.h"

/* Under a key of this process's own. `within` is an earlier hash, or a number. */
uint64_t keyed_hash(uint64_t within, struct str data);

/* An offer that waits for its call's path, as the workers name it. */
#pragma once

#include <stdint.h>

struct path_offer {
    uint64_t call;
    uint32_t far_end;
    uint32_t attempt; /* of an INVITE; 0 for an UPDATE */
};

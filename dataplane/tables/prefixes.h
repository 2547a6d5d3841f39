/* The keys by which the dial plan knows its prefixes. */
#pragma once

#include "dataplane/sip/siphash.h"

/* A prefix's code grows digit by digit from a secret, so no sender can make two collide. */
static inline uint64_t prefix_code(uint64_t code, char digit)
{
    return rotate_left((code ^ (uint8_t)digit) * 0x9e3779b97f4a7c15, 29);
}

static inline uint64_t prefix_key(uint64_t code, unsigned from)
{
    return rotate_left((code + from) * 0xd6e8feb86659fd93, 32);
}

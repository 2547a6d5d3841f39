/* The time that both processes share. It is monotonic: setting the date does not move it. */
#pragma once

#include <stdint.h>
#include <time.h>

/* Tenths of a second since boot, from 1, so that 0 can mean "never". */
typedef uint32_t ticks_t;

#define TICKS_PER_SECOND 10

static inline ticks_t ticks_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (ticks_t)(now.tv_sec * TICKS_PER_SECOND + now.tv_nsec / (1000000000 / TICKS_PER_SECOND) +
                     1);
}

/* The first tick that is surely `seconds` after `now`. */
static inline ticks_t ticks_after(ticks_t now, uint32_t seconds)
{
    uint64_t then = now + (uint64_t)seconds * TICKS_PER_SECOND + 1;
    return then < UINT32_MAX ? (ticks_t)then : UINT32_MAX;
}

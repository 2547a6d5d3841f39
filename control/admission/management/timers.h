/* Timers on a clock that the owner moves, so that a simulation can run them. */
#pragma once

#include <stdbool.h>

#include <glib.h>

#include "control/base/timer.h"

#define TIMERS_NEVER UINT64_MAX

struct timers {
    GSequence *alarms;
    uint64_t now; /* ms */
};

/* Lives inside its owner. Start with zeros. */
struct alarm {
    GSequenceIter *place;
    uint64_t due;
    deferred_fn *fire;
    void *argument;
};

/* In place of any earlier setting. `fire` may free the alarm's owner. */
void alarm_set(struct alarm *alarm, struct timers *timers, uint64_t milliseconds, deferred_fn *fire,
               void *argument);
void alarm_stop(struct alarm *alarm);
uint64_t timers_next(const struct timers *timers);
/* Fires all that are due by `now`, in order. */
void timers_run(struct timers *timers, uint64_t now);

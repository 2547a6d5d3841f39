/* Sends again after T1, and then at twice the interval each time, up to T2. */
#pragma once

#include "control/admission/management/manager.h"

struct retransmitter {
    struct alarm alarm;
    uint64_t interval, began;
};

static inline void retransmitter_start(struct retransmitter *retransmitter, struct manager *manager,
                                       deferred_fn *fire, void *argument)
{
    retransmitter->interval = T1_MS;
    retransmitter->began = manager->timers.now;
    alarm_set(&retransmitter->alarm, &manager->timers, T1_MS, fire, argument);
}

/* From `fire`: false once it is `end`. Else it fires again, by then at the latest. */
static inline bool retransmitter_go_on_until(struct retransmitter *retransmitter,
                                             struct manager *manager, uint64_t end)
{
    if (manager->timers.now >= end)
        return false;
    retransmitter->interval = MIN(2 * retransmitter->interval, T2_MS);
    alarm_set(&retransmitter->alarm, &manager->timers,
              MIN(retransmitter->interval, end - manager->timers.now), retransmitter->alarm.fire,
              retransmitter->alarm.argument);
    return true;
}

static inline bool retransmitter_go_on(struct retransmitter *retransmitter, struct manager *manager,
                                       uint32_t seconds)
{
    return retransmitter_go_on_until(retransmitter, manager,
                                     retransmitter->began + seconds_ms(seconds));
}

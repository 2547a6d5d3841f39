/* Sends again after T1, and then at twice the interval each time, up to T2. */
#pragma once

#include "control/admission/management/manager.h"

struct repeater {
    struct alarm alarm;
    uint64_t interval, began;
};

static inline void repeater_start(struct repeater *repeater, struct manager *manager,
                                  deferred_fn *fire, void *argument)
{
    repeater->interval = T1_MS;
    repeater->began = manager->agenda.now;
    alarm_set(&repeater->alarm, &manager->agenda, T1_MS, fire, argument);
}

/* From `fire`: false once `seconds` have passed. Else it fires again, by then at the latest. */
static inline bool repeater_go_on(struct repeater *repeater, struct manager *manager,
                                  uint32_t seconds)
{
    uint64_t end = repeater->began + seconds_ms(seconds);

    if (manager->agenda.now >= end)
        return false;
    repeater->interval = MIN(2 * repeater->interval, T2_MS);
    alarm_set(&repeater->alarm, &manager->agenda,
              MIN(repeater->interval, end - manager->agenda.now), repeater->alarm.fire,
              repeater->alarm.argument);
    return true;
}

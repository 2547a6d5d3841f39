#include "control/admission/management/timers.h"

/* Of two that are due at once, the one that was set first fires first. */
static int compare(gconstpointer a, gconstpointer b, gpointer unused)
{
    uint64_t first = ((const struct alarm *)a)->due;
    uint64_t second = ((const struct alarm *)b)->due;

    (void)unused;
    return (first > second) - (first < second);
}

void alarm_set(struct alarm *alarm, struct timers *timers, uint64_t milliseconds, deferred_fn *fire,
               void *argument)
{
    alarm_stop(alarm);
    *alarm = (struct alarm){NULL, timers->now + milliseconds, fire, argument};
    alarm->place = g_sequence_insert_sorted(timers->alarms, alarm, compare, NULL);
}

void alarm_stop(struct alarm *alarm)
{
    g_clear_pointer(&alarm->place, g_sequence_remove);
}

static struct alarm *first(const struct timers *timers)
{
    GSequenceIter *place = g_sequence_get_begin_iter(timers->alarms);
    return g_sequence_iter_is_end(place) ? NULL : g_sequence_get(place);
}

uint64_t timers_next(const struct timers *timers)
{
    const struct alarm *alarm = first(timers);
    return alarm ? alarm->due : TIMERS_NEVER;
}

void timers_run(struct timers *timers, uint64_t now)
{
    timers->now = MAX(timers->now, now);
    for (struct alarm *alarm; (alarm = first(timers)) && alarm->due <= timers->now;) {
        alarm_stop(alarm);
        alarm->fire(alarm->argument);
    }
}

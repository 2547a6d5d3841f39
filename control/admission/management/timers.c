#include "control/admission/management/timers.h"

/* Of two that are due at once, the one that was set first fires first. */
static int compare(gconstpointer a, gconstpointer b, gpointer unused)
{
    uint64_t first = ((const struct alarm *)a)->due;
    uint64_t second = ((const struct alarm *)b)->due;

    (void)unused;
    return (first > second) - (first < second);
}

void alarm_set(struct alarm *alarm, struct agenda *agenda, uint64_t milliseconds, deferred_fn *fire,
               void *argument)
{
    alarm_stop(alarm);
    *alarm = (struct alarm){NULL, agenda->now + milliseconds, fire, argument};
    alarm->place = g_sequence_insert_sorted(agenda->alarms, alarm, compare, NULL);
}

void alarm_stop(struct alarm *alarm)
{
    g_clear_pointer(&alarm->place, g_sequence_remove);
}

static struct alarm *first(const struct agenda *agenda)
{
    GSequenceIter *place = g_sequence_get_begin_iter(agenda->alarms);
    return g_sequence_iter_is_end(place) ? NULL : g_sequence_get(place);
}

uint64_t agenda_next(const struct agenda *agenda)
{
    const struct alarm *alarm = first(agenda);
    return alarm ? alarm->due : AGENDA_NEVER;
}

void agenda_run(struct agenda *agenda, uint64_t now)
{
    agenda->now = MAX(agenda->now, now);
    for (struct alarm *alarm; (alarm = first(agenda)) && alarm->due <= agenda->now;) {
        alarm_stop(alarm);
        alarm->fire(alarm->argument);
    }
}

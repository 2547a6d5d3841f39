#include "control/base/timer.h"

#include <glib.h>

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
    struct timer *timer = argument;

    (void)fd;
    (void)what;
    timer_stop(timer);
    timer->fire(timer->argument);
}

void timer_start(struct timer *timer, struct event_base *base, uint64_t milliseconds,
                 deferred_fn *fire, void *argument)
{
    struct timeval delay = {(time_t)(milliseconds / 1000),
                            (suseconds_t)(milliseconds % 1000 * 1000)};

    if (!timer->event)
        timer->event = evtimer_new(base, on_timer, timer);
    timer->fire = fire;
    timer->argument = argument;
    event_add(timer->event, &delay);
}

void timer_stop(struct timer *timer)
{
    g_clear_pointer(&timer->event, event_free);
}

static void on_post(evutil_socket_t fd, short what, void *argument)
{
    g_autofree struct timer *call = argument;

    (void)fd;
    (void)what;
    call->fire(call->argument);
}

void post(struct event_base *base, deferred_fn *call, void *argument)
{
    struct timer deferred = {.fire = call, .argument = argument};
    event_base_once(base, -1, EV_TIMEOUT, on_post, g_memdup2(&deferred, sizeof(deferred)), NULL);
}

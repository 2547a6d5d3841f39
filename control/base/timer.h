/* One-shot timers and deferred calls on a libevent loop. */
#pragma once

#include <event2/event.h>
#include <stdint.h>

typedef void deferred_fn(void *argument);

/* Lives inside its owner. Start with zeros. */
struct timer {
    struct event *event;
    deferred_fn *fire;
    void *argument;
};

/* In place of any earlier setting. `fire` may free the timer's owner. */
void timer_start(struct timer *timer, struct event_base *base, uint64_t milliseconds,
                 deferred_fn *fire, void *argument);
void timer_stop(struct timer *timer);
/* Runs `call` on the thread of `base`, in the order of posting. Any thread may post. */
void post(struct event_base *base, deferred_fn *call, void *argument);

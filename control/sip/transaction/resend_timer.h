/* The timers of RFC 3261 §17 that retransmit and give up: A and B, E and F, or G and H. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "control/base/timer.h"

#define TIMER_T1_MS 500
#define TIMER_T2_MS 4000

enum resending {
    RESEND_NEVER,    /* on a stream */
    RESEND_DOUBLING, /* an INVITE */
    RESEND_UP_TO_T2, /* any other request, or a failure to an INVITE */
};

/* Lives inside its owner. Start with zeros. */
struct resend_timer {
    struct timer timer;
    uint32_t left; /* milliseconds from its next firing until it gives up */
    uint32_t interval : 30;
    uint32_t resending : 2;
};

static inline void resend_timer_start(struct resend_timer *timer, struct event_base *base,
                                      enum resending resending, uint32_t seconds, deferred_fn *fire,
                                      void *owner)
{
    timer->resending = resending;
    timer->interval = resending == RESEND_NEVER ? seconds * 1000 : TIMER_T1_MS;
    timer->left = seconds * 1000 - timer->interval;
    timer_start(&timer->timer, base, timer->interval, fire, owner);
}

/* From `fire`. True if the owner is to send again; false if it is to give up. */
static inline bool resend_timer_go_on(struct resend_timer *timer, struct event_base *base)
{
    uint32_t doubled = 2U * timer->interval;

    if (!timer->left)
        return false;
    timer->interval =
        MIN(timer->left, timer->resending == RESEND_UP_TO_T2 ? MIN(doubled, TIMER_T2_MS) : doubled);
    timer->left -= timer->interval;
    timer_start(&timer->timer, base, timer->interval, timer->timer.fire, timer->timer.argument);
    return true;
}

/* §17.1.2.2: a request other than INVITE has had a provisional response. */
static inline void resend_timer_slow_down(struct resend_timer *timer)
{
    timer->interval = TIMER_T2_MS;
}

static inline void resend_timer_stop(struct resend_timer *timer)
{
    timer_stop(&timer->timer);
}

static inline bool resend_timer_runs(const struct resend_timer *timer)
{
    return timer->timer.event;
}

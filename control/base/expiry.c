#include "control/base/expiry.h"

#include <glib.h>

#define TICK_MS (1000 / TICKS_PER_SECOND)
/* When very many are due together, the loop does its other work in between. */
#define MOST_AT_ONCE 128

void expiries_init(struct expiries *expiries, struct event_base *base, expired_fn *expired)
{
    *expiries = (struct expiries){.base = base, .expired = expired};
    list_init(&expiries->queue);
}

void expiries_clear(struct expiries *expiries)
{
    timer_stop(&expiries->timer);
}

struct expiry *expiries_first(const struct expiries *expiries)
{
    struct list *first = list_first(&expiries->queue);
    return first ? OWNER_OF(first, struct expiry, link) : NULL;
}

static void on_tick(void *argument)
{
    struct expiries *expiries = argument;
    ticks_t now = ticks_now();
    struct expiry *first;

    for (unsigned n = 0; (first = expiries_first(expiries)) && first->at <= now && n < MOST_AT_ONCE;
         n++) {
        expiry_stop(first);
        expiries->expired(first);
    }
    if (first)
        timer_start(&expiries->timer, expiries->base, first->at <= now ? 1 : TICK_MS, on_tick,
                    expiries);
}

void expiry_start(struct expiry *expiry, struct expiries *expiries, uint32_t seconds)
{
    expiry->at = ticks_after(ticks_now(), seconds);
    list_append(&expiries->queue, &expiry->link);
    for (struct list *link = expiry->link.prev;
         link != &expiries->queue && OWNER_OF(link, struct expiry, link)->at > expiry->at;
         link = link->prev)
        OWNER_OF(link, struct expiry, link)->at = expiry->at;
    if (!expiries->timer.event)
        timer_start(&expiries->timer, expiries->base, TICK_MS, on_tick, expiries);
}

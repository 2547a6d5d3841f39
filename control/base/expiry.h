/* Deadlines that are all equally long, and so need one timer between them. */
#pragma once

#include "control/base/list.h"
#include "control/base/timer.h"
#include "dataplane/api/clock.h"

/* Lives inside its owner. Start with zeros. */
struct expiry {
    struct list link;
    ticks_t at;
};

typedef void expired_fn(struct expiry *expiry);

struct expiries {
    struct list queue;
    struct event_base *base;
    struct timer timer;
    expired_fn *expired;
};

void expiries_init(struct expiries *expiries, struct event_base *base, expired_fn *expired);
void expiries_clear(struct expiries *expiries);
/* The one that is due first, or NULL. */
struct expiry *expiries_first(const struct expiries *expiries);

/* In place of any earlier setting. If `seconds` is less than before, it holds for the others too.
 */
void expiry_start(struct expiry *expiry, struct expiries *expiries, uint32_t seconds);

static inline void expiry_stop(struct expiry *expiry)
{
    list_remove(&expiry->link);
}

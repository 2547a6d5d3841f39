/*
 * How much of something each source holds, and which holds most. A source is an IPv4 address or an
 * IPv6 /64.
 */
#pragma once

#include <glib.h>

#include "control/base/list.h"
#include "dataplane/sip/ip.h"

struct holder {
    struct ip_addr source;
    uint64_t amount;
    guint rank;
    struct list shares; /* the oldest first */
};

/* What one thing of a source's holds. It lives inside that. Start with zeros. */
struct share {
    struct list link;
    struct holder *holder;
    uint64_t amount;
};

struct holders {
    GHashTable *by_source;
    GPtrArray *heap;
    uint64_t total;
};

void holders_init(struct holders *holders);
/* All must have left. */
void holders_clear(struct holders *holders);

void holders_join(struct holders *holders, struct share *share, const struct ip_addr *addr,
                  uint64_t amount);
/* Both do nothing to a share that has not joined. */
void holders_set(struct holders *holders, struct share *share, uint64_t amount);
void holders_leave(struct holders *holders, struct share *share);

uint64_t holders_amount(const struct holders *holders, const struct ip_addr *addr);
/* NULL if there is none. */
struct holder *holders_biggest(const struct holders *holders);
/*
 * Where each share is 1 and there is no more room: the one that must go so that `newcomer` can have
 * its place. NULL if its source would then hold less than the newcomer's.
 */
struct share *holders_to_displace(const struct holders *holders, const struct ip_addr *newcomer);

/* It has been used, so it is now its source's youngest. */
static inline void share_touch(struct share *share)
{
    if (share->holder)
        list_append(&share->holder->shares, &share->link);
}

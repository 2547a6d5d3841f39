/* Frees what the service thread has unpublished, once no worker can still be reading it. */
#pragma once

#include <rte_rcu_qsbr.h>
#include <stdbool.h>
#include <sys/queue.h>

typedef void rcu_free_fn(void *object, uintptr_t argument);

struct rcu {
    struct rte_rcu_qsbr *readers;
    STAILQ_HEAD(, rcu_retired) retired;
};

bool rcu_init(struct rcu *rcu, unsigned readers);
/* The readers must have stopped. */
void rcu_destroy(struct rcu *rcu);
void rcu_retire(struct rcu *rcu, rcu_free_fn *release, void *object, uintptr_t argument);
/* Frees what it can. With `wait`, that is everything. */
void rcu_reclaim(struct rcu *rcu, bool wait);

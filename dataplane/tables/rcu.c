#include "dataplane/tables/rcu.h"

#include <stdlib.h>

struct rcu_retired {
    STAILQ_ENTRY(rcu_retired) link;
    uint64_t token;
    rcu_free_fn *release;
    void *object;
    uintptr_t argument;
};

bool rcu_init(struct rcu *rcu, unsigned readers)
{
    STAILQ_INIT(&rcu->retired);
    rcu->readers = aligned_alloc(RTE_CACHE_LINE_SIZE, rte_rcu_qsbr_get_memsize(readers));
    if (!rcu->readers || rte_rcu_qsbr_init(rcu->readers, readers) != 0)
        return false;
    for (unsigned id = 0; id < readers; id++)
        rte_rcu_qsbr_thread_register(rcu->readers, id);
    return true;
}

void rcu_destroy(struct rcu *rcu)
{
    rcu_reclaim(rcu, true);
    free(rcu->readers);
}

void rcu_retire(struct rcu *rcu, rcu_free_fn *release, void *object, uintptr_t argument)
{
    struct rcu_retired *entry = malloc(sizeof(*entry));

    if (!entry) {
        rte_rcu_qsbr_synchronize(rcu->readers, RTE_QSBR_THRID_INVALID);
        release(object, argument);
        return;
    }
    *entry = (struct rcu_retired){.token = rte_rcu_qsbr_start(rcu->readers),
                                  .release = release,
                                  .object = object,
                                  .argument = argument};
    STAILQ_INSERT_TAIL(&rcu->retired, entry, link);
}

void rcu_reclaim(struct rcu *rcu, bool wait)
{
    struct rcu_retired *entry;

    while ((entry = STAILQ_FIRST(&rcu->retired)) &&
           rte_rcu_qsbr_check(rcu->readers, entry->token, wait)) {
        STAILQ_REMOVE_HEAD(&rcu->retired, link);
        entry->release(entry->object, entry->argument);
        free(entry);
    }
}

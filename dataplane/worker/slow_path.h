/*
 * Polices what workers divert to control. Each class may have only so much on its way there, and
 * none while control says that it has enough. So control is never idle, never spends its time
 * refusing, and needs no rate to be configured.
 */
#pragma once

#include <stdatomic.h>

#include "dataplane/proxy/job.h"

struct slow_path {
    _Atomic uint32_t in_transit[API_CLASS_COUNT]; /* bytes that control has not read yet */
    _Atomic uint32_t full;
};

enum api_class slow_path_class(const struct job *job, const struct action *action);
/* False if a record of `size` may not go now. Else it counts until it is given back. */
bool slow_path_take(struct slow_path *path, enum api_class class, size_t size);

static inline bool slow_path_is_full(const struct slow_path *path, enum api_class class)
{
    return atomic_load_explicit(&path->full, memory_order_relaxed) >> class & 1;
}

static inline void slow_path_give_back(struct slow_path *path, enum api_class class, size_t size)
{
    atomic_fetch_sub_explicit(&path->in_transit[class], (uint32_t)size, memory_order_relaxed);
}
/* With enough to spare for a whole burst: for a message that can do without control. */
bool slow_path_has_room(const struct slow_path *path, enum api_class class);

/* What every part of control runs with. All but the stores' threads run on the one loop. */
#pragma once

#include "control/base/text.h"
#include "control/base/timer.h"
#include "control/config/config.h"
#include "dataplane/api/channel.h"

struct runtime {
    /* A reload replaces it, and frees the old one once the stores' threads have moved on. */
    struct config *_Atomic config;
    struct event_base *base;
    uint64_t verdicts[VERDICT_COUNT]; /* those that control gives */
    struct refusals *refusals;        /* likewise; NULL to keep none */
};

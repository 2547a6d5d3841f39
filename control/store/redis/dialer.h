/* Connects to Redis on a thread of its own, so that a silent server holds up no store. */
#pragma once

#include <event2/event.h>

#include "control/store/redis/redis.h"

struct dialer {
    struct redis_settings *settings;
    const uint8_t *secret;
    struct event *done; /* made active once there is a result */
    GThread *thread;
    struct redis made[2];
};

void dialer_start(struct dialer *dialer);
/* Waits for the thread. The two connections are the caller's; on failure the first has the error.
 */
void dialer_finish(struct dialer *dialer, struct redis *first, struct redis *second);

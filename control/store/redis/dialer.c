#include "control/store/redis/dialer.h"

#include "control/store/redis/secret.h"

static void *dial(void *argument)
{
    struct dialer *dialer = argument;
    struct redis *first = &dialer->made[0];
    uint8_t secret[API_SECRET_SIZE];

    memcpy(secret, dialer->secret, sizeof(secret));
    if (redis_connect(first, dialer->settings) &&
        secret_agree(first, dialer->settings->prefix, secret)) {
        if (memcmp(secret, dialer->secret, sizeof(secret)) != 0)
            first->error = g_strdup("it has another node secret now; restart sipweir to use that");
        else if (!redis_connect(&dialer->made[1], dialer->settings))
            first->error = g_strdup(dialer->made[1].error);
    }
    event_active(dialer->done, 0, 0);
    return NULL;
}

void dialer_start(struct dialer *dialer)
{
    dialer->thread = g_thread_new("redis", dial, dialer);
}

void dialer_finish(struct dialer *dialer, struct redis *first, struct redis *second)
{
    g_thread_join(g_steal_pointer(&dialer->thread));
    *first = dialer->made[0];
    *second = dialer->made[1];
    memset(dialer->made, 0, sizeof(dialer->made));
}

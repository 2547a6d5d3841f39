#include "control/store/redis/secret.h"

#include "control/store/secret.h"

bool secret_agree(struct redis *redis, const char *prefix, uint8_t secret[API_SECRET_SIZE])
{
    g_autofree char *offer = secret_encode(secret);

    freeReplyObject(redis_ask(redis, "SET %s:secret %s NX", prefix, offer));
    g_autoptr(redisReply) agreed = redis_ask(redis, "GET %s:secret", prefix);
    if (agreed && !secret_decode(reply_text(agreed), secret))
        redis->error = g_strdup_printf("its %s:secret is damaged, or from a newer sipweir", prefix);
    return !redis->error;
}

bool secret_fetch(const struct config *config, const char *dir, uint8_t secret[API_SECRET_SIZE],
                  char **error)
{
    bool has_copy = secret_exists(dir);
    uint8_t offered[API_SECRET_SIZE];
    struct redis redis;

    /* The node's own, if it had one before it used Redis, keeps its dialogs alive. */
    if (has_copy || secret_exists(config->state_dir.text))
        secret_load(has_copy ? dir : config->state_dir.text, secret, error);
    else
        secret_make(secret);
    if (*error)
        return false;
    memcpy(offered, secret, sizeof(offered));

    struct redis_settings *settings = redis_settings_new(config);
    bool agreed = redis_connect(&redis, settings) && secret_agree(&redis, settings->prefix, secret);
    if (!agreed && !has_copy)
        *error =
            g_strdup_printf("the first start needs Redis, for the node secret: %s", redis.error);
    else if (!agreed)
        memcpy(secret, offered, sizeof(offered));
    else if (!has_copy || memcmp(secret, offered, sizeof(offered)) != 0)
        *error = secret_save(dir, secret);
    redis_close(&redis);
    redis_settings_free(settings);
    return !*error;
}

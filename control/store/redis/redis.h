/* A blocking connection to the Redis master. As with a database, its first error is remembered. */
#pragma once

#include <hiredis.h>

#include "control/base/text.h"
#include "control/config/config.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(redisReply, freeReplyObject)

/* A copy of the configuration's `redis`, for threads that outlive a reload. */
struct redis_settings {
    char *server, *master, *user, *password, *sentinel_password, *prefix;
    char **sentinels;
};

struct redis {
    redisContext *context;
    char *error; /* once it is set, nothing more is sent */
};

struct redis_settings *redis_settings_new(const struct config *config);
void redis_settings_free(struct redis_settings *settings);

/* Asks the sentinels, if there are any. It may take seconds. Close it, whatever the result. */
bool redis_connect(struct redis *redis, const struct redis_settings *settings);
void redis_close(struct redis *redis);

/* Queues a command. The format is hiredis's: each word is one argument, and %b takes bytes. */
void redis_send(struct redis *redis, const char *format, ...);
void redis_send_words(struct redis *redis, const GPtrArray *words);
/* The reply to the oldest command that has had none; NULL for any failure. */
redisReply *redis_read(struct redis *redis);
/* Both, where nothing else is queued. */
#define redis_ask(redis, ...) (redis_send(redis, __VA_ARGS__), redis_read(redis))

static inline struct str reply_text(const redisReply *reply)
{
    return reply && reply->str ? (struct str){reply->str, reply->len} : STR("");
}

static inline size_t reply_count(const redisReply *reply)
{
    return reply && reply->type == REDIS_REPLY_ARRAY ? reply->elements : 0;
}

/* NULL if there is no such element. */
static inline const redisReply *reply_at(const redisReply *reply, size_t index)
{
    return index < reply_count(reply) ? reply->element[index] : NULL;
}

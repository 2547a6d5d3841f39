#include "control/store/redis/redis.h"

#include <errno.h>
#include <fcntl.h>

#include "dataplane/sip/uri.h"

#define DEFAULT_PORT 6379
#define DEFAULT_SENTINEL_PORT 26379

static const struct timeval connect_timeout = {.tv_usec = 500000};
static const struct timeval reply_timeout = {.tv_sec = 1};

struct redis_settings *redis_settings_new(const struct config *config)
{
    const GArray *sentinels = config->redis.sentinels;
    struct redis_settings settings = {g_strdup(config->redis.server.text),
                                      g_strdup(config->redis.master.text),
                                      g_strdup(config->redis.user.text),
                                      g_strdup(config->redis.password.text),
                                      g_strdup(config->redis.sentinel_password.text),
                                      g_strdup(config->redis.prefix.text),
                                      g_new0(char *, sentinels->len + 1)};

    for (guint i = 0; i < sentinels->len; i++)
        settings.sentinels[i] = g_strdup(TEXT_AT(sentinels, i));
    return g_memdup2(&settings, sizeof(settings));
}

void redis_settings_free(struct redis_settings *settings)
{
    g_free(settings->server);
    g_free(settings->master);
    g_free(settings->user);
    g_free(settings->password);
    g_free(settings->sentinel_password);
    g_free(settings->prefix);
    g_strfreev(settings->sentinels);
    g_free(settings);
}

void redis_close(struct redis *redis)
{
    redisFree(redis->context);
    g_free(redis->error);
    *redis = (struct redis){0};
}

void redis_send(struct redis *redis, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    if (!redis->error && redisvAppendCommand(redis->context, format, args) != REDIS_OK)
        redis->error = g_strdup(redis->context->errstr);
    va_end(args);
}

void redis_send_words(struct redis *redis, const GPtrArray *words)
{
    if (!redis->error && redisAppendCommandArgv(redis->context, (int)words->len,
                                                (const char **)words->pdata, NULL) != REDIS_OK)
        redis->error = g_strdup(redis->context->errstr);
}

/* An error may quote its command's arguments, and those may be a password or a body. */
static char *error_of(const redisReply *reply)
{
    return g_strndup(reply->str, strcspn(reply->str, "'`"));
}

redisReply *redis_read(struct redis *redis)
{
    redisReply *reply = NULL;

    if (redis->error)
        return NULL;
    if (redisGetReply(redis->context, (void **)&reply) != REDIS_OK)
        redis->error = g_strdup(redis->context->err == REDIS_ERR_IO && errno == EAGAIN
                                    ? "it does not answer"
                                    : redis->context->errstr);
    else if (reply->type == REDIS_REPLY_ERROR)
        redis->error = error_of(reply);
    for (size_t i = 0; i < reply_count(reply) && !redis->error; i++)
        if (reply->element[i]->type == REDIS_REPLY_ERROR)
            redis->error = error_of(reply->element[i]);
    if (redis->error)
        g_clear_pointer(&reply, freeReplyObject);
    return reply;
}

/* `address` is a path, or a host with or without a port. */
static void dial(struct redis *redis, const char *address, int port, const char *user,
                 const char *password)
{
    struct sip_host host;

    if (*address == '/') {
        redis->context = redisConnectUnixWithTimeout(address, connect_timeout);
    } else if (sip_read_host(address, address + strlen(address), &host)) {
        char text[IP_TEXT_SIZE];
        g_autofree char *name = text_dup(host.numeric ? ip_format(&host.addr, text) : host.text);
        redis->context =
            redisConnectWithTimeout(name, host.port ? host.port : port, connect_timeout);
    }
    if (!redis->context || redis->context->err) {
        redis->error = g_strdup_printf("%s: %s", address,
                                       redis->context ? redis->context->errstr : "not an address");
        return;
    }
    fcntl(redis->context->fd, F_SETFD, FD_CLOEXEC);
    redisSetTimeout(redis->context, reply_timeout);
    if (password && user)
        freeReplyObject(redis_ask(redis, "AUTH %s %s", user, password));
    else if (password)
        freeReplyObject(redis_ask(redis, "AUTH %s", password));
}

/* NULL, with the last sentinel's cause in `*error`, if none can tell. */
static char *find_master(const struct redis_settings *settings, char **error)
{
    char *address = NULL;

    for (char **sentinel = settings->sentinels; *sentinel && !address; sentinel++) {
        struct redis redis = {0};
        dial(&redis, *sentinel, DEFAULT_SENTINEL_PORT, NULL, settings->sentinel_password);
        g_autoptr(redisReply) master =
            redis_ask(&redis, "SENTINEL get-master-addr-by-name %s", settings->master);
        const char *host = reply_text(reply_at(master, 0)).p;
        g_clear_pointer(error, g_free);
        if (reply_count(master) == 2)
            address = g_strdup_printf(strchr(host, ':') ? "[%s]:%s" : "%s:%s", host,
                                      reply_text(reply_at(master, 1)).p);
        else
            *error = g_strdup_printf("no sentinel names the master %s%s%s", settings->master,
                                     redis.error ? ": " : "", redis.error ? redis.error : "");
        redis_close(&redis);
    }
    return address;
}

bool redis_connect(struct redis *redis, const struct redis_settings *settings)
{
    *redis = (struct redis){0};
    g_autofree char *address =
        settings->server ? g_strdup(settings->server) : find_master(settings, &redis->error);

    if (!address)
        return false;
    dial(redis, address, DEFAULT_PORT, settings->user, settings->password);
    g_autoptr(redisReply) role = redis_ask(redis, "ROLE");
    if (role && !str_eq(reply_text(reply_at(role, 0)), STR("master")))
        redis->error = g_strdup_printf("%s is a replica, not the master", address);
    return !redis->error;
}

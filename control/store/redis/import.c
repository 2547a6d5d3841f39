#include "control/store/redis/import.h"

#include <errno.h>
#include <grp.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "control/base/files.h"
#include "control/store/redis/keyspace.h"
#include "control/store/redis/secret.h"
#include "control/store/secret.h"
#include "control/store/timekeeper.h"

static void copy_all(struct keyspace *keyspace)
{
    struct keyspace_walk walk = {0};
    unsigned count = 0;

    for (bool more = true; more && !keyspace->redis.error;) {
        g_autoptr(GPtrArray) ids = ids_new();
        size_t kind = walk.kind;
        more = keyspace_list_local(keyspace, &walk, ids);
        keyspace_push(keyspace, ids, true);
        count += ids->len;
        if (keyspace->redis.error || (more && walk.kind == kind))
            continue;
        if (!keyspace->kinds[kind].is_detail)
            printf("%-10s %u\n", keyspace->kinds[kind].name, count);
        count = 0;
    }
    keyspace_walk_clear(&walk);
}

/* A failure is left as the connection's error. */
static void import_store(const struct config *config, struct redis *redis,
                         const struct store_format *format)
{
    g_autofree char *path = g_build_filename(config->state_dir.text, format->db.file, NULL);
    struct store store = {0};
    struct keyspace keyspace;

    if (redis->error || !file_exists(path) ||
        !db_open(&store.db, config->state_dir.text, &format->db, &redis->error))
        return;
    /* It is never committed, so the file stays as it is. */
    db_run(&store.db, db_query(&store.db, "BEGIN", ""));
    if (format->before_import)
        db_run(&store.db, db_query(&store.db, format->before_import, ""));
    if (store.db.error) {
        redis->error = g_strdup_printf("%s: %s", path, store.db.error);
        db_close(&store.db);
        return;
    }
    keyspace_init(&keyspace, &store, format, config);
    keyspace.redis = *redis;
    copy_all(&keyspace);
    *redis = keyspace.redis;
    keyspace.redis = (struct redis){0};
    keyspace_clear(&keyspace);
    db_close(&store.db);
}

static void import_all(const struct config *config, struct redis *redis,
                       const uint8_t own[API_SECRET_SIZE],
                       const struct store_format *const *formats)
{
    uint8_t agreed[API_SECRET_SIZE];

    memcpy(agreed, own, sizeof(agreed));
    secret_agree(redis, config->redis.prefix.text, agreed);
    for (; *formats; formats++) {
        if (!(*formats)->is_per_owner || memcmp(agreed, own, sizeof(agreed)) == 0)
            import_store(config, redis, *formats);
        else if (!redis->error)
            puts("Redis has another node secret, so this node's calls in progress are left out.");
    }
}

/* Or root would leave files there that the node cannot open. */
static bool become_owner(const char *dir, char **error)
{
    struct stat found;

    if (geteuid() == 0 && stat(dir, &found) == 0 && found.st_uid != 0 &&
        (setgroups(0, NULL) != 0 || setgid(found.st_gid) != 0 || setuid(found.st_uid) != 0))
        *error = g_strdup_printf("cannot become the owner of %s: %s", dir, g_strerror(errno));
    return !*error;
}

bool import_state(const struct config *config, const struct store_format *const *formats,
                  char **error)
{
    const char *dir = config->state_dir.text;
    uint8_t secret[API_SECRET_SIZE];
    struct redis redis;

    if (!config_is_shared(config))
        *error = g_strdup_printf("%s has no `redis` to import into", config->file);
    else if (!secret_exists(dir))
        *error = g_strdup_printf("%s has nothing to import", dir);
    if (*error || !become_owner(dir, error) || !directory_claim(dir, STATE_LOCK, error) ||
        !secret_load(dir, secret, error))
        return false;
    struct event_base *base = event_base_new();
    struct timekeeper *keeper = timekeeper_new(base, dir, error);
    if (keeper) {
        struct redis_settings *settings = redis_settings_new(config);
        if (redis_connect(&redis, settings))
            import_all(config, &redis, secret, formats);
        if (redis.error)
            *error = g_strdup_printf("cannot import: %s; it is safe to try again", redis.error);
        redis_close(&redis);
        redis_settings_free(settings);
        timekeeper_free(keeper);
    }
    event_base_free(base);
    return !*error;
}

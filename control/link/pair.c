#include "control/link/pair.h"

#include "control/config/compile.h"
#include "control/store/redis/replica.h"
#include "dataplane/api/log.h"

#define CLAIM_INTERVAL_MS 1000
#define FIRST_CLAIM_INTERVAL_MS 20

struct pair {
    struct runtime *runtime;
    struct link *link;
    struct store *store;
    char *self, *key;
    bool active;
    GHashTable *owners; /* by tunnel */
    bool has_claimed;
    struct timer next_claim;
};

struct claim {
    struct store_job job;
    struct pair *pair;
    GPtrArray *tunnels;
    bool forced, answered;
    GHashTable *owners;
    void (*done)(void *argument, bool taken);
    void *argument;
};

static GHashTable *read_owners(struct db *db)
{
    GHashTable *owners = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    sqlite3_stmt *rows = db_query(db, "SELECT tunnel, owner FROM owners", "");

    while (db_next(db, rows))
        g_hash_table_insert(owners, g_strdup(db_text(rows, 0)), g_strdup(db_text(rows, 1)));
    return owners;
}

static void claim_work(struct store_job *job, struct db *db)
{
    struct claim *claim = (struct claim *)job;
    const struct pair *pair = claim->pair;
    struct redis *redis = replica_redis(pair->store->replica);

    if (!redis)
        return;
    for (guint i = 0; i < claim->tunnels->len; i++)
        redis_send(redis, claim->forced ? "HSET %s %s %s" : "HSETNX %s %s %s", pair->key,
                   claim->tunnels->pdata[i], pair->self);
    for (guint i = 0; i < claim->tunnels->len; i++)
        freeReplyObject(redis_read(redis));
    g_autoptr(redisReply) owners = redis_ask(redis, "HGETALL %s", pair->key);
    claim->answered = owners;
    claim->owners = read_owners(db);
    for (size_t i = 0; i + 1 < reply_count(owners); i += 2) {
        const char *tunnel = reply_text(owners->element[i]).p;
        const char *owner = reply_text(owners->element[i + 1]).p;
        if (g_strcmp0(g_hash_table_lookup(claim->owners, tunnel), owner) != 0)
            db_run(db, db_query(db, "INSERT OR REPLACE INTO owners VALUES (?, ?)", "ss", tunnel,
                                owner));
        g_hash_table_insert(claim->owners, g_strdup(tunnel), g_strdup(owner));
    }
}

static void adopt(struct pair *pair, GHashTable *owners)
{
    const GArray *tunnels = pair->runtime->config->tunnels;
    g_autoptr(GHashTable) before = pair->owners;
    bool changed = false;

    pair->owners = owners;
    pair->has_claimed = true;
    for (guint i = 0; i < tunnels->len; i++) {
        const char *name = ITEM(tunnels, struct config_tunnel, i)->name.text;
        const char *owner = pair_owner(pair, name);
        if (g_strcmp0(owner, g_hash_table_lookup(before, name)) == 0)
            continue;
        changed = true;
        if (g_strcmp0(owner, pair->self) != 0)
            log_line("tunnel %s is admitted by %s, and not here; `sipweirctl tunnel take` moves it",
                     name, owner);
    }
    if (changed)
        pair_tell_policy(pair);
}

static void claim_again(void *pair)
{
    pair_claim(pair);
}

static void claim_done(struct store_job *job, bool committed)
{
    g_autofree struct claim *claim = (struct claim *)job;
    struct pair *pair = claim->pair;
    bool taken = claim->answered;

    /* What Redis says holds, even if a full disk cannot note it. */
    (void)committed;
    if (taken)
        adopt(pair, g_steal_pointer(&claim->owners));
    if (claim->done)
        claim->done(claim->argument, taken);
    g_clear_pointer(&claim->owners, g_hash_table_unref);
    g_ptr_array_unref(claim->tunnels);
    bool connecting = !taken && replica_state(pair->store->replica) != REPLICA_AWAY;
    timer_start(&pair->next_claim, pair->runtime->base,
                connecting ? FIRST_CLAIM_INTERVAL_MS : CLAIM_INTERVAL_MS, claim_again, pair);
}

static void submit(struct claim claim)
{
    claim.job = (struct store_job){claim_work, claim_done};
    store_submit(claim.pair->store, g_memdup2(&claim, sizeof(claim)));
}

void pair_claim(struct pair *pair)
{
    const GArray *tunnels = pair->runtime->config->tunnels;

    if (!pair->store->replica)
        return;
    struct claim claim = {.pair = pair, .tunnels = g_ptr_array_new_with_free_func(g_free)};
    /* One that is known to be another's stays so, even if Redis has forgotten. */
    for (guint i = 0; i < tunnels->len; i++) {
        const char *name = ITEM(tunnels, struct config_tunnel, i)->name.text;
        if (!pair_owner(pair, name) || strcmp(pair_owner(pair, name), pair->self) == 0)
            g_ptr_array_add(claim.tunnels, g_strdup(name));
    }
    submit(claim);
}

void pair_take(struct pair *pair, const char *tunnel, void (*done)(void *argument, bool taken),
               void *argument)
{
    struct claim claim = {.pair = pair,
                          .tunnels = g_ptr_array_new_with_free_func(g_free),
                          .forced = true,
                          .done = done,
                          .argument = argument};

    g_ptr_array_add(claim.tunnels, g_strdup(tunnel));
    submit(claim);
}

bool pair_is_active(const struct pair *pair)
{
    return pair->active;
}

const char *pair_owner(const struct pair *pair, const char *tunnel)
{
    return g_hash_table_lookup(pair->owners, tunnel);
}

const char *pair_barrier(const struct pair *pair, const char *tunnel)
{
    if (pair->store->replica && g_strcmp0(pair_owner(pair, tunnel), pair->self) != 0)
        return "elsewhere";
    return pair->active ? NULL : "standby";
}

bool pair_awaits_claim(const struct pair *pair)
{
    return !pair->has_claimed && replica_state(pair->store->replica) != REPLICA_AWAY;
}

uint32_t pair_tell_policy(const struct pair *pair)
{
    g_autofree struct api_policy *policy = config_compile_policy(pair->runtime->config);
    struct api_tunnel *tunnels = (struct api_tunnel *)(policy + 1);

    for (uint32_t i = 0; i < policy->tunnel_count; i++)
        tunnels[i].down |= pair_barrier(pair, tunnels[i].name) != NULL;
    return link_send_policy(pair->link, policy);
}

bool pair_on_addresses(struct pair *pair, const struct mirror *mirror)
{
    struct ip_addr floating;
    bool active =
        !config_first_floating(pair->runtime->config, &floating) || mirror_holds(mirror, &floating);

    if (pair->store->replica)
        replica_set_writer(pair->store->replica, active);
    if (active == pair->active)
        return false;
    pair->active = active;
    log_line(active ? "active: this node has %s" : "standby: this node no longer has %s",
             pair->self);
    pair_tell_policy(pair);
    return active;
}

struct pair *pair_new(struct store *store, struct link *link)
{
    struct pair *pair = g_new(struct pair, 1);
    struct runtime *runtime = store->runtime;

    *pair = (struct pair){runtime,
                          link,
                          store,
                          config_owner(runtime->config),
                          g_strconcat(runtime->config->redis.prefix.text, ":tunnels", NULL),
                          !config_first_floating(runtime->config, &(struct ip_addr){{0}}),
                          read_owners(&store->db)};
    timer_start(&pair->next_claim, runtime->base, 0, claim_again, pair);
    return pair;
}

void pair_free(struct pair *pair)
{
    timer_stop(&pair->next_claim);
    g_hash_table_unref(pair->owners);
    g_free(pair->self);
    g_free(pair->key);
    g_free(pair);
}

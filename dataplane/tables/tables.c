#include "dataplane/tables/tables.h"

#include <stdlib.h>

#define MAX_NAMES 65536
#define MAX_NEIGHBOURS 65536
/* A server that has left its pool is remembered for so long, in case it comes back. */
#define SERVER_MEMORY_SECONDS 600

static const char malformed[] = "it is malformed, or memory ran out";
static const char full[] = "the table is full";

struct tables *tables_create(const struct api_setup *setup)
{
    struct tables *tables = table_memory_map(sizeof(*tables));
    if (!tables)
        return NULL;
    keys_derive(&tables->keys, setup->secret);
    tables->interface_count = setup->interface_count;
    tables->paths_version = 1;
    tables->most_moves = setup->max_calls;
    tables->least_max_size = UINT32_MAX;
    if (rcu_init(&tables->rcu, setup->worker_count) &&
        table_init(&tables->bindings, setup->max_bindings, &tables->rcu) &&
        contacts_init(&tables->contacts, setup->max_bindings, &tables->bindings, &tables->keys) &&
        table_init(&tables->moves, setup->max_calls, &tables->rcu) &&
        servers_init(&tables->servers, &tables->keys, &tables->rcu) &&
        pins_init(&tables->pins, setup->max_calls) &&
        table_init(&tables->names, MAX_NAMES, &tables->rcu) &&
        table_init(&tables->neighbours, MAX_NEIGHBOURS, &tables->rcu))
        return tables;
    tables_free(tables);
    return NULL;
}

void tables_free(struct tables *tables)
{
    if (!tables)
        return;
    rcu_destroy(&tables->rcu);
    table_destroy(&tables->bindings);
    table_destroy(&tables->contacts.users);
    table_destroy(&tables->moves);
    table_destroy(&tables->names);
    rte_hash_free(tables->servers.hash);
    free(tables->told_trunks);
    pins_destroy(&tables->pins);
    table_destroy(&tables->neighbours);
    policy_free(tables->policy);
    network_free(tables->network);
    table_memory_unmap(tables, sizeof(*tables));
}

static void release_policy(void *policy, uintptr_t unused)
{
    (void)unused;
    policy_free(policy);
}

static void release_network(void *network, uintptr_t unused)
{
    (void)unused;
    network_free(network);
}

static void release_trunks(void *trunks, uintptr_t unused)
{
    (void)unused;
    trunks_free(trunks);
}

/* At most once a tick, since it may find nothing to free. */
static void make_room_for_servers(struct tables *tables, ticks_t now)
{
    const struct policy *policy = tables->policy;

    if (tables->servers_swept == now)
        return;
    tables->servers_swept = now;
    const struct trunks *trunks = policy ? policy->trunks : NULL;
    for (uint32_t i = 0; trunks && i < trunks->config->member_count; i++)
        if (trunks->members[i].server)
            servers_add(&tables->servers, &trunks->members[i].config.flow,
                        ticks_after(now, SERVER_MEMORY_SECONDS));
    servers_sweep(&tables->servers, now);
}

/* With no servers and no sources, if none have been told for this policy. */
static struct trunks *build_trunks(struct tables *tables, const struct api_policy *policy,
                                   ticks_t now)
{
    static const struct api_trunks none;
    const struct api_trunks *told = tables->told_trunks;

    if (!told || told->trunk_names != policy->trunk_names)
        told = &none;
    struct trunks *trunks = trunks_build(told, api_trunks_size(told), policy->trunk_count);
    make_room_for_servers(tables, now);
    if (trunks)
        pool_add_servers(trunks->members, told->member_count, &tables->servers,
                         ticks_after(now, SERVER_MEMORY_SECONDS));
    return trunks;
}

static const char *set_policy(struct tables *tables, const struct api_record *record, ticks_t now)
{
    const struct api_policy *config = API_BODY(record, struct api_policy);
    struct trunks *trunks =
        config && config->trunk_count <= API_MAX_TRUNKS ? build_trunks(tables, config, now) : NULL;
    struct policy_parts parts = {&tables->keys, &tables->tunnels, &tables->number_edits};
    struct policy *policy = trunks ? policy_build(config, record->size, parts) : NULL;

    if (!policy) {
        trunks_free(trunks);
        return malformed;
    }
    policy->trunks = trunks;
    rcu_retire(&tables->rcu, release_policy, atomic_exchange(&tables->policy, policy), 0);
    return NULL;
}

static const char *set_trunks(struct tables *tables, const struct api_record *record, ticks_t now)
{
    const struct api_trunks *told = API_BODY(record, struct api_trunks);
    struct policy *policy = tables->policy;
    void *copy = told && api_trunks_size(told) == record->size ? malloc(record->size) : NULL;

    if (!copy)
        return malformed;
    free(tables->told_trunks);
    tables->told_trunks = memcpy(copy, told, record->size);
    if (!policy || policy->config->trunk_names != told->trunk_names)
        return NULL;
    struct trunks *trunks = build_trunks(tables, policy->config, now);
    if (!trunks)
        return malformed;
    rcu_retire(&tables->rcu, release_trunks, atomic_exchange(&policy->trunks, trunks), 0);
    return NULL;
}

static const char *set_health(struct tables *tables, const struct api_server *server, ticks_t now)
{
    if (!server || server->flow.transport > SIP_TLS)
        return malformed;
    servers_set_health(&tables->servers, server, ticks_after(now, SERVER_MEMORY_SECONDS));
    return NULL;
}

static const char *set_network(struct tables *tables, const struct api_record *record)
{
    const struct api_network *config = API_BODY(record, struct api_network);
    struct network *network =
        config ? network_build(config, record->size, &tables->keys, tables->interface_count) : NULL;
    if (!network)
        return malformed;
    /* In this order: a worker must see the new version before the old network can be freed. */
    struct network *old = atomic_exchange(&tables->network, network);
    tables->paths_version++;
    rcu_retire(&tables->rcu, release_network, old, 0);
    return NULL;
}

static const char *set_neighbour(struct tables *tables, const struct api_neighbour *neighbour)
{
    if (!neighbour)
        return malformed;
    uint64_t key =
        digest_address(&tables->keys, DIGEST_NEIGHBOUR + neighbour->interface, &neighbour->addr);
    const void *known = table_find(&tables->neighbours, key, 0);
    bool changed =
        known ? !neighbour->present || memcmp(known, neighbour->mac, sizeof(neighbour->mac)) != 0
              : neighbour->present;

    if (!neighbour->present)
        table_remove(&tables->neighbours, key);
    else if (!table_set(&tables->neighbours, key, neighbour->mac, sizeof(neighbour->mac),
                        UINT32_MAX))
        return full;
    tables->paths_version += changed;
    return NULL;
}

static const char *set_name(struct tables *tables, const struct api_record *record, ticks_t now)
{
    const struct api_name *name = API_BODY(record, struct api_name);
    union {
        struct name_pool pool;
        char room[sizeof(struct name_pool) + API_MAX_MEMBERS * sizeof(struct member)];
    } made;
    struct name_pool *pool = &made.pool;
    struct sip_host host;

    if (!name || record->size - sizeof(*name) > API_MAX_MEMBERS * sizeof(struct api_member) ||
        !sip_read_host(name->host, str_end(API_FIELD(name->host)), &host))
        return malformed;
    pool->count = (unsigned)((record->size - sizeof(*name)) / sizeof(struct api_member));
    for (unsigned i = 0; i < pool->count; i++) {
        pool->members[i] = (struct member){((const struct api_member *)(name + 1))[i]};
        if (pool->members[i].config.flow.transport > SIP_TLS ||
            !ip_is_set(&pool->members[i].config.flow.remote))
            return malformed;
    }
    pool_sort(pool->members, pool->count);
    /* With one address there is no choice, and so nothing to learn. */
    if (pool->count > 1) {
        make_room_for_servers(tables, now);
        pool_add_servers(pool->members, pool->count, &tables->servers,
                         ticks_after(name->expires, SERVER_MEMORY_SECONDS));
    }
    uint64_t key =
        digest_name(&tables->keys, digest_host(&tables->keys, &host), name->port, name->transport);
    if (table_count(&tables->names) >= MAX_NAMES)
        table_sweep(&tables->names, now);
    return table_set(&tables->names, key, pool,
                     sizeof(*pool) + pool->count * sizeof(pool->members[0]), name->expires)
               ? NULL
               : full;
}

static void sweep_bindings(struct tables *tables, ticks_t now)
{
    if (table_sweep(&tables->bindings, now))
        contacts_sweep(&tables->contacts);
}

static const char *set_bindings(struct tables *tables, const struct api_record *record, ticks_t now)
{
    const struct api_bindings *bindings = API_BODY(record, struct api_bindings);
    struct sip_uri aor;
    size_t size = bindings ? bindings_check(bindings, record->size, &aor) : 0;

    if (!size)
        return malformed;
    uint64_t user = digest_user(&tables->keys, digest_host(&tables->keys, &aor.host), aor.user);
    for (uint32_t i = 0; i < bindings->count; i++)
        if (bindings->list[i].max_size && bindings->list[i].max_size < tables->least_max_size)
            tables->least_max_size = bindings->list[i].max_size;
    contacts_forget(&tables->contacts, user, bindings);
    if (!bindings_store(&tables->bindings, user, bindings, size)) {
        sweep_bindings(tables, now);
        if (!bindings_store(&tables->bindings, user, bindings, size))
            return full;
    }
    contacts_note(&tables->contacts, user, aor.user, bindings);
    return NULL;
}

static const char *set_move(struct tables *tables, const struct api_move *move)
{
    bool stored = true;

    if (!move || move->flow.transport > SIP_TLS)
        return malformed;
    bool known = table_find(&tables->moves, move->key, 0);
    if (move->expires)
        stored = table_set(&tables->moves, move->key, move, sizeof(*move), move->expires);
    else
        table_remove(&tables->moves, move->key);
    if (stored)
        tables->move_count += (move->expires != 0) - known;
    return stored ? NULL : full;
}

static void end_sync(struct tables *tables, ticks_t now)
{
    /* A new dataplane has nothing from before, and traffic is waiting for it. */
    if (tables->bindings.epoch) {
        sweep_bindings(tables, now);
        tables->move_count -= table_sweep(&tables->moves, now);
    }
    table_sweep(&tables->neighbours, now);
    servers_end_sync(&tables->servers);
    tables->paths_version++;
}

const char *tables_update(struct tables *tables, const struct api_record *record, ticks_t now)
{
    switch (record->type) {
    case API_POLICY:
        return set_policy(tables, record, now);
    case API_TRUNKS:
        return set_trunks(tables, record, now);
    case API_HEALTH:
        return set_health(tables, API_BODY(record, struct api_server), now);
    case API_NETWORK:
        return set_network(tables, record);
    case API_NEIGHBOUR:
        return set_neighbour(tables, API_BODY(record, struct api_neighbour));
    case API_NAME:
        return set_name(tables, record, now);
    case API_BINDINGS:
        return set_bindings(tables, record, now);
    case API_MOVE:
        return set_move(tables, API_BODY(record, struct api_move));
    case API_SYNCED:
        end_sync(tables, now);
        return tables->policy && tables->network ? NULL : "the policy or the network is missing";
    default:
        return "its type is unknown";
    }
}

void tables_begin_sync(struct tables *tables)
{
    table_mark(&tables->bindings);
    table_mark(&tables->moves);
    table_mark(&tables->neighbours);
    servers_begin_sync(&tables->servers);
}

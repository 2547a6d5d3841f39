#include "dataplane/tables/servers.h"

#define LOAD(field) atomic_load_explicit(&(field), memory_order_relaxed)
#define STORE(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

static uint64_t key_of(const struct servers *servers, const struct sip_flow *flow)
{
    return digest_address(
        servers->keys, (uint64_t)flow->port << 32 | (uint64_t)flow->transport << 48 | DIGEST_SERVER,
        &flow->remote);
}

bool servers_init(struct servers *servers, const struct keys *keys, struct rcu *rcu)
{
    servers->keys = keys;
    servers->rcu = rcu;
    servers->hash = digest_hash_create(MAX_SERVERS, RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF);
    return servers->hash;
}

static uint16_t number_at(int32_t position)
{
    return position >= 0 && position < MAX_SERVERS ? (uint16_t)(position + 1) : 0;
}

uint16_t servers_find(const struct servers *servers, const struct sip_flow *flow)
{
    uint64_t key = key_of(servers, flow);
    return number_at(rte_hash_lookup_with_hash(servers->hash, &key, digest_signature(key)));
}

uint16_t servers_add(struct servers *servers, const struct sip_flow *flow, ticks_t until)
{
    uint64_t key = key_of(servers, flow);
    uint16_t number = number_at(rte_hash_add_key(servers->hash, &key));
    struct server *server = &servers->list[number];

    if (!number)
        return 0;
    if (!server->needed_until) {
        server->flow = *flow;
        server->down = server->heard = false;
        server->unanswered = server->refusals = 0;
    }
    server->needed_until = max_u32(server->needed_until, until);
    servers->end = max_u32(servers->end, number + 1U);
    return number;
}

static void free_position(void *hash, uintptr_t position)
{
    rte_hash_free_key_with_position(hash, (int32_t)position);
}

/* Its number is given out again once no worker can be looking at it. */
static void remove_key(struct servers *servers, uint64_t key)
{
    int32_t position = rte_hash_del_key(servers->hash, &key);

    if (position >= 0)
        rcu_retire(servers->rcu, free_position, servers->hash, (uintptr_t)position);
}

void servers_sweep(struct servers *servers, ticks_t now)
{
    if (rte_hash_count(servers->hash) < MAX_SERVERS / 2)
        return;
    for (struct server *server = servers->list; server < servers->list + servers->end; server++) {
        if (server->needed_until && server->needed_until <= now) {
            remove_key(servers, key_of(servers, &server->flow));
            server->needed_until = 0;
        }
    }
}

void servers_set_health(struct servers *servers, const struct api_server *told, ticks_t until)
{
    uint16_t number = servers_add(servers, &told->flow, until);
    struct server *server = &servers->list[number];

    server->told = true;
    server->down = number && told->health != API_SERVER_ANSWERS;
    server->heard = false;
    server->unanswered = server->refusals = 0;
}

void servers_begin_sync(struct servers *servers)
{
    for (unsigned number = 0; number < servers->end; number++)
        servers->list[number].told = false;
}

void servers_end_sync(struct servers *servers)
{
    for (unsigned number = 0; number < servers->end; number++)
        if (!servers->list[number].told)
            servers->list[number].down = false;
}

void servers_report(struct servers *servers, ticks_t now, server_news_fn *tell, void *argument)
{
    for (unsigned number = 1; number < servers->end; number++) {
        struct server *server = &servers->list[number];
        struct api_server news = {server->flow, API_SERVER_ANSWERS};

        if (server->refusals >= API_MISSES)
            news.health = API_SERVER_REFUSES;
        else if (server->unanswered >= API_MISSES && now >= server->deadline)
            news.health = API_SERVER_SILENT;
        else if (!server->heard)
            continue;
        server->heard = false;
        server->unanswered = server->refusals = 0;
        if (server->needed_until)
            tell(argument, &news);
    }
}

void server_note_request(struct server *server, ticks_t deadline)
{
    uint8_t unanswered = LOAD(server->unanswered);

    if (!unanswered)
        STORE(server->deadline, deadline);
    if (unanswered < API_MISSES)
        atomic_store_explicit(&server->unanswered, unanswered + 1, memory_order_release);
}

/* A 100 may come before each 503, so it tells only that the server is not silent. */
void server_note_response(struct server *server, unsigned status)
{
    uint8_t refusals = LOAD(server->refusals);

    if (LOAD(server->unanswered))
        STORE(server->unanswered, 0);
    if (status == 503) {
        STORE(server->refusals, refusals + (refusals < API_MISSES));
    } else if (status > 100) {
        if (refusals)
            STORE(server->refusals, 0);
        if (server_is_down(server))
            STORE(server->heard, true);
    }
}

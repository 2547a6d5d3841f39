/*
 * The health of the servers that are in pools. Control decides whether each is down. The workers
 * note what they see of those that are not probed, and the service thread tells control.
 */
#pragma once

#include <stdatomic.h>

#include "dataplane/api/pools.h"
#include "dataplane/tables/keys.h"
#include "dataplane/tables/table.h"

#define MAX_SERVERS 16383

struct server {
    /* The service thread's own. */
    struct sip_flow flow;
    bool told; /* by this control process */
    ticks_t needed_until;

    _Atomic bool down;
    _Atomic bool heard;
    _Atomic uint8_t unanswered, refusals; /* in a row */
    _Atomic ticks_t deadline;             /* for the first of the unanswered */
} __attribute__((aligned(64)));

struct servers {
    struct rte_hash *hash;
    const struct keys *keys;
    struct rcu *rcu;
    _Atomic bool any_watched; /* until one is, responses need not be looked at */
    unsigned end;             /* of those that were ever used */
    /* By number. The first stands for all that there was no room for, and is never down. */
    struct server list[MAX_SERVERS + 1];
};

typedef void server_news_fn(void *argument, const struct api_server *news);

bool servers_init(struct servers *servers, const struct keys *keys, struct rcu *rcu);
/* Its number, which it has at least until then; 0 if there is no room. */
uint16_t servers_add(struct servers *servers, const struct sip_flow *flow, ticks_t until);
/* Its number, or 0. */
uint16_t servers_find(const struct servers *servers, const struct sip_flow *flow);
/* Makes room, if there is little. */
void servers_sweep(struct servers *servers, ticks_t now);
void servers_set_health(struct servers *servers, const struct api_server *told, ticks_t until);
/* Around the time in which a new control process tells all that it knows. */
void servers_begin_sync(struct servers *servers);
void servers_end_sync(struct servers *servers);
/* Tells what the workers have seen since it was last called. */
void servers_report(struct servers *servers, ticks_t now, server_news_fn *tell, void *argument);

/* For workers. Two may lose each other's counts, which only delays the news. */
void server_note_request(struct server *server, ticks_t deadline);
void server_note_response(struct server *server, unsigned status);

static inline bool server_is_down(const struct server *server)
{
    return atomic_load_explicit(&server->down, memory_order_relaxed);
}

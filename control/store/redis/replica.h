/*
 * Makes a store this node's copy of what is in Redis. Jobs read and write the copy as ever, and say
 * what they have changed; that goes to Redis before the commit. What other nodes change comes in
 * between the jobs. So all that only reads goes on while Redis is away.
 *
 * All but the first five functions are for the store's thread.
 */
#pragma once

#include "control/store/redis/redis.h"
#include "control/store/store.h"

enum replica_state {
    REPLICA_AWAY,
    REPLICA_CATCHING_UP, /* or making its first connection */
    REPLICA_CURRENT,
};

/* As store_open() and store_close(), with a replica if the configuration has `redis`. */
bool shared_store_open(struct store *store, const struct store_home *home,
                       const struct store_format *format, char **error);
void shared_store_close(struct store *store);
enum replica_state replica_state(const struct replica *replica);
/* How often it has caught up. */
unsigned replica_rounds(const struct replica *replica);
/* Whether this node writes a store per owner, which connects only once it is told. */
void replica_set_writer(struct replica *replica, bool is_writer);

/* For a job's own commands. NULL while Redis is away. */
struct redis *replica_redis(struct replica *replica);

/* For jobs. These do nothing, or say yes, in a store that is not shared. */

/* False while Redis is away: make no change then that store_share() would be told of. */
bool store_can_share(const struct store *store);
/* The thing has changed or gone. The transaction commits only if Redis takes that. */
void store_share(struct store *store, const struct shared_kind *kind, const char *first,
                 const char *second);
/* Likewise, but it commits anyway, and Redis is told when it is back. */
void store_share_in_time(struct store *store, const struct shared_kind *kind, const char *first);

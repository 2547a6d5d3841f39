/*
 * One store's keys in Redis, and the copying of things between there and its database. A thing's
 * id is "KIND:FIRST SECOND". Each write also adds its ids to the stream "SPACE/changes", from which
 * the other nodes learn what to read again.
 */
#pragma once

#include "control/store/redis/redis.h"
#include "control/store/store.h"

#define STREAM_ID_SIZE 48

struct keyspace {
    struct store *store;
    const struct shared_kind *kinds;
    bool has_one_writer; /* of the nodes that share it, only the active one changes it */
    char *name, *stream;
    char *writer; /* by which it knows its own entries in the stream */
    struct redis redis;
    char written[STREAM_ID_SIZE]; /* the id of the last of them */
    bool has_warned;
};

/* Where a walk through the database has got to. Start with zeros. */
struct keyspace_walk {
    size_t kind;
    char *first, *second;
};

void keyspace_init(struct keyspace *keyspace, struct store *store,
                   const struct store_format *format, const struct config *config);
void keyspace_clear(struct keyspace *keyspace);

/* Adds the ids of the next things in the database. False at the end, with `walk` as at first. */
bool keyspace_list_local(struct keyspace *keyspace, struct keyspace_walk *walk, GPtrArray *ids);
void keyspace_walk_clear(struct keyspace_walk *walk);
/* Likewise for those in Redis. `*cursor` starts at 0. */
bool keyspace_list_remote(struct keyspace *keyspace, uint64_t *cursor, GPtrArray *ids);
/* Likewise for those that others have written since that entry of the stream. */
bool keyspace_list_changed(struct keyspace *keyspace, char position[STREAM_ID_SIZE],
                           GPtrArray *ids);

/* Makes Redis agree with the database, at once. With `only_new`, adds what it lacks and no more. */
void keyspace_push(struct keyspace *keyspace, const GPtrArray *ids, bool only_new);
/* Makes the database agree with Redis. */
void keyspace_pull(struct keyspace *keyspace, const GPtrArray *ids);

static inline GPtrArray *ids_new(void)
{
    return g_ptr_array_new_with_free_func(g_free);
}

/*
 * One store's keys in Redis, and the copying of things between there and its database. A thing's
 * id is "KIND:FIRST SECOND". Each write also adds its ids to the stream "SPACE/changes", from which
 * the other nodes learn what to read again.
 */
#pragma once

#include "control/store/redis/redis.h"
#include "control/store/store.h"

#define STREAM_ID_SIZE 48

struct space {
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
struct space_walk {
    size_t kind;
    char *first, *second;
};

void space_init(struct space *space, struct store *store, const struct store_format *format,
                const struct config *config);
void space_clear(struct space *space);

/* Adds the ids of the next things in the database. False at the end, with `walk` as at first. */
bool space_list_local(struct space *space, struct space_walk *walk, GPtrArray *ids);
void space_walk_clear(struct space_walk *walk);
/* Likewise for those in Redis. `*cursor` starts at 0. */
bool space_list_remote(struct space *space, uint64_t *cursor, GPtrArray *ids);
/* Likewise for those that others have written since that entry of the stream. */
bool space_list_changed(struct space *space, char position[STREAM_ID_SIZE], GPtrArray *ids);

/* Makes Redis agree with the database, at once. With `only_new`, adds what it lacks and no more. */
void space_push(struct space *space, const GPtrArray *ids, bool only_new);
/* Makes the database agree with Redis. */
void space_pull(struct space *space, const GPtrArray *ids);

static inline GPtrArray *ids_new(void)
{
    return g_ptr_array_new_with_free_func(g_free);
}

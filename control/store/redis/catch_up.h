/* Compares everything in a store with Redis, a page at a time, after each time without it. */
#pragma once

#include "control/store/redis/keyspace.h"

struct catch_up {
    enum {
        CATCH_UP_TAKE,   /* Redis is right */
        CATCH_UP_FILL,   /* it is new to this store, and gets what it lacks */
        CATCH_UP_REPAIR, /* it lacks the latest writes, and gets all that this store has */
    } mode;
    enum {
        CATCH_UP_OWED,  /* what was written here while Redis was away */
        CATCH_UP_NEWER, /* what others wrote meanwhile, which a repair must not undo */
        CATCH_UP_LOCAL,
        CATCH_UP_REMOTE,
        CATCH_UP_DONE,
    } stage;
    struct keyspace_walk walk;
    uint64_t cursor;
    char position[STREAM_ID_SIZE]; /* in the stream; empty if that no longer goes back so far */
    char *generation;
    int64_t began;
};

/* Makes the tables that a copy has beside the store's own. */
void catch_up_prepare(struct db *db);
/* On a new connection. */
void catch_up_begin(struct catch_up *catch_up, struct keyspace *keyspace);
/*
 * Of a store that has one writer, only that node gives anything, and its repair also removes what
 * only Redis has. False if it must wait for that node.
 */
bool catch_up_step(struct catch_up *catch_up, struct keyspace *keyspace, bool is_writer);
void catch_up_clear(struct catch_up *catch_up);

/* Redis could not be told of these. */
void catch_up_owe(struct keyspace *keyspace, const GPtrArray *ids);
/* The database has all that Redis had at this entry of the stream. */
void catch_up_note_seen(struct db *db, const char *entry);

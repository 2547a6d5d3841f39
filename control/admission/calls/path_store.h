/* An Admission Manager's paths, in the calls' store. With Redis its standby has them too. */
#pragma once

#include "control/link/pair.h"

/* `request` is a message of the management dialect. `until` is Unix milliseconds. */
#define PATHS_TABLE                                                                              \
    "CREATE TABLE paths (call_id TEXT PRIMARY KEY, until INTEGER NOT NULL, owner TEXT NOT NULL," \
    "  request BLOB NOT NULL) WITHOUT ROWID"
#define PATHS_KIND                                                                                \
    {                                                                                             \
        "path", "SELECT call_id, '' FROM paths WHERE call_id > ?1 ORDER BY call_id LIMIT ?3",     \
            "SELECT until, owner, request FROM paths WHERE call_id = ?1",                         \
            {"INSERT OR REPLACE INTO paths VALUES (?1, ?3, coalesce(?4, ''), coalesce(?5, ''))"}, \
            "DELETE FROM paths WHERE call_id = ?1", .is_detail = true                             \
    }

struct path_row {
    const char *call_id;
    const char *owner;
    struct str request; /* empty to remove the row */
    uint64_t lifetime;  /* ms */
};

struct path_store_events {
    void *owner;
    void (*found)(void *owner, const struct path_row *row);
    void (*written)(void *owner, const char *call_id); /* or that has failed, and is tried again */
};

/* `store` has that table and that kind, and has not started yet. */
struct path_store *path_store_new(struct store *store, const struct pair *pair);
/* Tells of the rows that it has, if this node is active, and later of those that Redis brings. */
void path_store_listen(struct path_store *paths, const struct path_store_events *events);
/* This node has become active: tells of the rows again. */
void path_store_read(struct path_store *paths);
/* A standby writes nothing. */
void path_store_write(struct path_store *paths, const struct path_row *row);
/* Before the store stops. */
void path_store_flush(struct path_store *paths);
/* The store must have stopped. */
void path_store_free(struct path_store *paths);

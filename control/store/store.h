/*
 * A database with a thread of its own. Jobs that queue up while one commit is under way share
 * the next, so the cost of reaching the disk is spread over them.
 */
#pragma once

#include <event2/buffer.h>

#include "control/config/runtime.h"
#include "control/store/db.h"
#include "control/store/kind.h"

#define STATE_LOCK "state.lock"

struct store_format {
    struct db_format db;
    const char *name; /* of its thread, and of its keys in Redis */
    const struct shared_kind *kinds;
    bool is_per_owner; /* nodes with the same config_owner() share it; the active one writes */
    const char *before_import; /* a statement after which `kinds` read all there is; or NULL */
};

/* Where a node's stores are. It outlives them. */
struct store_home {
    struct runtime *runtime;
    char *dir;
    uint8_t secret[API_SECRET_SIZE];
};

/* The first member of a larger structure. */
struct store_job {
    /* On the store's thread, inside a transaction. */
    void (*work)(struct store_job *job, struct db *db);
    /* Then on the main thread, in order. Unless `committed`, nothing that it wrote stands. */
    void (*done)(struct store_job *job, bool committed);
};

/* The `done` of a job that need only be freed. */
void store_job_free(struct store_job *job, bool committed);

/* On the store's thread, once a transaction has ended and before its jobs are done. */
typedef void store_watcher_fn(void *argument, bool committed);

struct store {
    struct db db;
    struct event_base *base; /* of its thread */
    /* What the database holds, as its owner counts: it is put back when a commit fails. */
    int64_t tally;
    void *memory; /* what else its owner keeps beside the database */
    GArray *watchers;
    /* The channel's records that jobs write. Once committed they are sent, before any is done. */
    struct evbuffer *records;
    void (*send)(void *link, struct evbuffer *records);
    void *link;
    struct runtime *runtime;
    const struct store_format *format;
    /* NULL unless it is shared through Redis. Then these run around each transaction's jobs. */
    struct replica *replica;
    bool (*before_jobs)(struct replica *replica); /* false if they must wait for the next */
    void (*before_commit)(struct replica *replica);
    void (*on_rollback)(struct replica *replica);
    bool woken;
    GThread *thread;
    GAsyncQueue *jobs, *results;
    struct event *has_jobs, *has_results;
    unsigned queued;
    int64_t next_log;
};

bool store_open(struct store *store, const struct store_home *home,
                const struct store_format *format, char **error);
/* Until this, the caller may use the database and add events to the store's loop. */
void store_start(struct store *store);
/* Before the start. For what is kept in memory, and must follow a commit or a rollback. */
void store_watch(struct store *store, store_watcher_fn *after_transaction, void *argument);
/* Finishes the jobs that are queued. Those submitted later fail at once. */
void store_stop(struct store *store);
void store_close(struct store *store);
void store_submit(struct store *store, struct store_job *job);
/* Blocks until some of the jobs that are queued are done. There must be one. */
void store_wait(struct store *store);
/* On its own thread: has a transaction run soon, even with no job. */
void store_wake(struct store *store);

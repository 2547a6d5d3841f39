/* The control process's parts. All but the stores' threads run on the one loop. */
#pragma once

#include "control/base/text.h"
#include "control/base/timer.h"
#include "control/config/config.h"
#include "dataplane/api/channel.h"

struct node {
    /* A reload replaces it, and frees the old one once the stores' threads have moved on. */
    struct config *_Atomic config;
    struct event_base *base;
    uint8_t secret[API_SECRET_SIZE];
    uint64_t verdicts[VERDICT_COUNT]; /* those that control gives */
    int exit_status;
    char *store_dir; /* where the databases are */
    /* A first dataplane waits for the stores to catch up with Redis, but no longer than this. */
    int64_t serve_by;
    struct timer catching_up;
    bool stops_dataplane; /* as control ends; not after SIGUSR1 alone */

    struct timekeeper *timekeeper;
    struct link *link;
    struct mirror *mirror;
    struct resolver *resolver;
    struct registrar *registrar;
    struct call_store *calls;
    struct pair *pair;
    struct transactions *transactions;
    struct css *css; /* NULL unless this node stores content */
    struct streams *streams;
    struct admin *admin;
    struct captures *captures;
    struct tracer *tracer;
    struct metrics *metrics; /* NULL unless it is configured */
    struct json_t *tunnel_edits;
    GQueue reloads;    /* the first is under way */
    struct qos *qos;   /* NULL unless this is a management node */
    struct cops *cops; /* NULL unless it is configured */
};

/* Takes the configuration. Runs until a signal or a failure, and returns the exit status. */
int node_run(struct config *config);
/* Logs why, and ends the loop with a failure. */
void node_fail(struct node *node, const char *why);

/* Tells the dataplane and the management node of a change to the configuration. Returns the serial
 * of the policy. */
uint32_t node_apply_config(struct node *node);

/* The link calls these as a dataplane comes up, and for each of its reports. */
void node_on_ready(struct node *node, bool attached);
void node_on_serving(struct node *node);
void node_on_report(struct node *node, enum api_type type, const struct api_report *report,
                    struct str text);
/* A store has told the dataplane all that it has. */
void node_on_loaded(struct node *node);
/* "current", "catching-up" or "away"; NULL without Redis. */
const char *node_redis_state(const struct node *node);

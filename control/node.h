/* The parts of the control process. Only the files beside this one may include it. */
#pragma once

#include "control/admission/cops/requests.h"
#include "control/admission/tunnels/edits.h"
#include "control/operator/client.h"
#include "control/operator/snapshot.h"

struct node {
    struct runtime runtime;
    struct store_home home;
    int exit_status;
    /* A first dataplane waits for the stores to catch up with Redis, but no longer than this. */
    int64_t serve_by;
    struct timer catching_up;
    bool is_attached;     /* the dataplane was found running */
    bool stops_dataplane; /* as control ends; not after SIGUSR1 alone */

    struct timekeeper *timekeeper;
    struct link *link;
    struct mirror *mirror;
    struct resolver *resolver;
    struct registrar *registrar;
    struct call_store *calls;
    struct pair *pair;
    struct marks *marks;
    struct health *health;
    struct trunk_set *trunks;
    struct transactions *transactions;
    struct css *css; /* NULL unless this node stores content */
    struct streams *streams;
    struct admin *admin;
    struct captures *captures;
    struct tracer *tracer;
    struct dry_runs *dry_runs;
    struct metrics *metrics; /* NULL unless it is configured */
    struct overview overview;
    struct tunnel_edits tunnel_edits;
    struct pdp pdp;
    GQueue reloads;           /* the first is under way */
    struct path_store *paths; /* NULL unless this is a management node */
    struct qos *qos;          /* NULL unless this is a management node */
    struct cops *cops;        /* NULL unless it is configured */
};

/* Takes the configuration. Runs until a signal or a failure, and returns the exit status. */
int node_run(struct config *config);

/* reload.c: tells each part of a change to the configuration. Returns the policy's serial. */
uint32_t node_apply_config(struct node *node);
/* Reads the file again, and puts all of it in force or none. `client` is told how, if any. */
void node_reload(struct node *node, struct client *client);

/*
 * Management nodes on a simulated network and clock. Each is the real manager, and its holds go
 * to a real worker's shard and counters.
 */
#pragma once

#include "control/admission/management/manager.h"
#include "dataplane/proxy/reservations.h"

/* Chances in a hundred, for each message. */
struct weather {
    unsigned lost, repeated, held_up;
};

struct sim_node {
    char *name;
    GString *yaml, *tunnels, *peers;
    struct config *config;
    struct manager *manager; /* NULL while it is dead */
    struct sip_flow flow;
    struct alarm wake;
    GHashTable *stored; /* its paths, which outlive it */
    /* In place of a manager, for a terminal. */
    void (*receive)(struct sim_node *node, const struct sip_flow *source, struct str text);
    uint64_t verdicts[VERDICT_COUNT];
};

extern struct simulation {
    GRand *random;
    struct timers timers;
    struct weather weather;
    GPtrArray *nodes;
    GPtrArray *tunnels;
    size_t largest_message;
} sim;

void sim_begin(uint32_t seed);
void sim_end(void);
/* `settings` go into its `node` section. One whose name starts with AM is an Admission Manager. */
struct sim_node *sim_add(const char *name, const char *settings);
void sim_tunnel(struct sim_node *from, const struct sim_node *to, uint32_t capacity);
void sim_start(struct sim_node *node);
/* As kill -9 of its control process: the workers keep what they hold, and the store what it has. */
void sim_kill(struct sim_node *node);
struct sim_node *sim_find(const char *name);
/* Its manager, to be called at this moment. */
struct manager *sim_manager(struct sim_node *node);
void sim_send(struct sim_node *from, const struct sip_flow *to, struct str text);
/* The workers, as they take a message of a call at this node. What they tell reaches its manager.
 */
struct reservations *sim_workers_of(struct sim_node *node, uint64_t call);
void sim_run(uint64_t milliseconds);
const struct tunnel *sim_tunnel_between(const char *from, const char *to);
/* What a Call-ID holds of the tunnel. */
uint32_t sim_share(const struct tunnel *tunnel, const char *call_id);
/* In all the tunnels together, in kbit/s. */
uint64_t sim_total_held(void);

/*
 * A management node (draft-gibson-sip-qos-resv). It has no socket and no clock of its own: its
 * host gives it messages and the time, so the same code runs in a node and in the simulation.
 *
 * Every INVITE passes through transit.c, which holds the tunnels. An Admission Manager's two
 * ends, origin.c and terminal.c, talk to it by messages, as if they were neighbours.
 */
#pragma once

#include "control/admission/management/timers.h"
#include "control/config/config.h"
#include "control/config/node_name.h"
#include "control/sip/refusal.h"

#define T1_MS 500
#define T2_MS 4000
/* Bounds any path, whatever Max-Forwards and No-Loop say. */
#define MOST_HOPS 16
/* How long the far end waits for a path's other INVITEs. */
#define WINDOW_MS 200

typedef void held_fn(void *argument, enum verdict refusal);

/* See saved_path.h. */
struct saved_path {
    const char *call_id;
    const char *owner;
    struct str request; /* empty to remove it */
    uint64_t lifetime;  /* ms */
};

/* None of these may call back before it returns. */
struct manager_host {
    void (*send)(void *host, const struct sip_flow *to, struct str text);
    /* `held` is called once, unless it is NULL. */
    void (*hold)(void *host, const struct api_hold *hold, const char *call_id, held_fn *held,
                 void *argument);
    /* Asks DNS. The answer goes to peers_locate(). */
    void (*resolve)(void *host, const char *name);
    /* This node's address, as `peer` sees it. */
    struct ip_addr (*address_toward)(void *host, const struct ip_addr *peer);
    /* In place of what is stored for that Call-ID. Then it calls origin_on_saved(). */
    void (*save)(void *host, const struct saved_path *path);
    /* Asks the workers about a call. The answer, if any, goes to call_paths_note(). */
    void (*ask_need)(void *host, uint64_t call);
    /* Keeps it for the operator to see. It may be NULL. */
    void (*note_refusal)(void *host, const struct refusal *refusal);
};

/* One of this node's own, that leads to another node. */
struct own_tunnel {
    const struct config_tunnel *config;
    char *to;
    uint32_t free;
    uint32_t advertised; /* what was free when the peers were last told */
};

struct manager {
    const struct config *config;
    const struct manager_host *ops;
    void *host;
    uint64_t *verdicts;
    char *name;
    uint32_t size_limit; /* of what it sends */
    struct timers timers;
    GRand *random;
    uint32_t instance;   /* differs after a restart */
    GPtrArray *tunnels;  /* own_tunnel */
    GHashTable *peers;   /* by name */
    GHashTable *adverts; /* those received, by sender and Call-ID */
    /* By Call-ID: in transit, begun here, ending here, and being ended from here. */
    GHashTable *sessions, *own_paths, *arrivals, *byes;
    unsigned attempts;
    GQueue loopback;
    struct alarm loopback_alarm;
    /* advertise.c */
    struct alarm interval, change;
    unsigned activity;
    uint64_t configured_at;
    /* call_paths.c */
    GHashTable *call_paths; /* each call's first, by its key */
    GHashTable *far_ends;   /* names, by their digests */
    uint64_t unknown_calls_until;
    /* path_trace.c */
    uint64_t trace_second;
    uint32_t traces_sent;
};

/* It counts its verdicts in `counters`. Call manager_configure() next. */
struct manager *manager_new(const struct manager_host *ops, void *host, uint64_t *counters,
                            uint32_t seed, uint64_t now);
/* No hold may be unanswered. */
void manager_free(struct manager *manager);
/* Releases nothing: the other node of the pair has the paths that begin and end here now. */
void manager_forget_paths(struct manager *manager);
/* Again whenever the tunnels or the peers change. `config` must last until the next call. */
void manager_configure(struct manager *manager, const struct config *config);
void manager_receive(struct manager *manager, const struct sip_flow *source, struct str text);
/* What the workers' counters say. Ordinary calls use the tunnels too. */
void manager_note_free(struct manager *manager, const char *tunnel, uint32_t free);

/* A flow of zeros stands for this node's own ends. */
static inline bool flow_is_local(const struct sip_flow *flow)
{
    return !flow->port;
}

/* It has only just told its peers of itself, so it may not know yet what they can reach. */
static inline bool manager_awaits_adverts(const struct manager *manager)
{
    return manager->timers.now < manager->configured_at + 2 * T1_MS;
}

void manager_send(struct manager *manager, const struct sip_flow *to, struct str text);
/* Gives a message of one of this node's ends to transit.c. */
void manager_inject(struct manager *manager, struct str text);
/* A token that no other has. The caller frees it. */
char *manager_unique(struct manager *manager);

static inline uint64_t seconds_ms(uint32_t seconds)
{
    return seconds * 1000ULL;
}

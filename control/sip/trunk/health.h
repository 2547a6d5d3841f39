/*
 * Which servers of pools are down. A server is an address, a port and a transport, whichever pools
 * it is in. One that is probed goes by its probes alone. Any other goes by the requests that it is
 * sent, and is tried again after `timers.server-down`.
 */
#pragma once

#include "control/sip/trunk/marks.h"

struct server_health {
    struct health *health;
    struct sip_flow flow;
    char *mark;
    char *title; /* for the log, if it is a trunk's */
    bool down;
    unsigned misses; /* in a row */
    struct timer retry;
    struct probe *probe;                      /* NULL unless it is probed */
    void (*unreachable)(struct probe *probe); /* told of an ICMP error */
    int64_t rtt_us;                           /* of its last probe; 0 if that had no answer */
};

/* What the health of a server means to others. */
struct health_listener {
    /* It is silent or unreachable, so what waits for it will wait in vain. */
    void (*lost)(void *argument, const struct sip_flow *flow, bool is_down);
    void *argument;
};

/* It hears what the workers see. */
struct health *health_new(struct runtime *runtime, struct link *link, struct marks *marks);
void health_free(struct health *health);
void health_listen(struct health *health, struct health_listener listener);
/* To a dataplane that is ready. */
void health_tell_all(const struct health *health);
/* After another node has changed the marks. */
void health_follow_marks(struct health *health);

/* What a request showed of a server. One that is unreachable has missed enough at once. */
void health_note(struct health *health, const struct sip_flow *flow, enum api_health seen);

/* It is made if there is none. Give it a title at once. */
struct server_health *health_of(struct health *health, const struct sip_flow *flow);
/* It is kept while it has a title, which this takes. NULL lets it go. */
void health_set_title(struct server_health *server, char *title);
/* For the verdict of its probes. */
void health_set(struct server_health *server, enum api_health seen, const char *why);

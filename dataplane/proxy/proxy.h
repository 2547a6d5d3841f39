/*
 * The one proxy: routing, the size rule and admission. A worker has its own, and takes a burst
 * through three stages, so that the tables' cache misses overlap.
 */
#pragma once

#include "dataplane/proxy/handoff.h"
#include "dataplane/proxy/job.h"
#include "dataplane/sip/lines.h"
#include "dataplane/sip/reply.h"

/* The most that the proxy adds: its own headers, and a binding's URI and Path. */
#define PROXY_GROWTH 8192

struct proxy {
    struct tables *tables;
    /* As they were when this burst began. */
    const struct policy *policy;
    ticks_t now;
    bool control_present;
    bool registrar_has_room; /* the worker sets it */
    struct paths paths;
    struct reservations reservations;
    struct outbox outbox;
    /* For messages that must be rewritten rather than spliced. */
    char scratch[2][2 * SIP_MAX_HEAD + PROXY_GROWTH];
};

void proxy_begin_burst(struct proxy *proxy, ticks_t now, bool control_present);
/* Scans `text` and starts on its route. `source` and `submit` are already in the job. */
void proxy_prepare(struct proxy *proxy, struct job *job, struct str text);
/* The worker that must decide on the job, as only a call's owner may admit it. */
unsigned proxy_owner(const struct proxy *proxy, const struct job *job);
void proxy_look_up(struct proxy *proxy, struct job *const *jobs, unsigned count);
/* The action points into the job and the proxy: carry it out before deciding another. */
void proxy_decide(struct proxy *proxy, struct job *job, struct action *action);

static inline const struct api_interface_policy *proxy_interface(const struct proxy *proxy,
                                                                 unsigned interface)
{
    return &proxy->policy->config->interfaces[interface];
}

static inline bool from_trusted(const struct proxy *proxy, const struct job *job)
{
    return proxy_interface(proxy, job->source.interface)->trusted;
}

/* The address that the peer at `flow` knows this node by. */
static inline const struct local_address *
local_end(const struct proxy *proxy, const struct sip_flow *flow, const struct action *action)
{
    const struct local_address *local = network_local(proxy->paths.network, &flow->local);
    return local ? local : action->path->local;
}

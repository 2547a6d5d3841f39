/* A worker's proxy, as the steps of a decision see it. proxy.c puts those in order. */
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

/* A worker's proxy, as the steps of a decision see it. proxy.c puts those in order. */
#pragma once

#include "dataplane/api/kept_invites.h"
#include "dataplane/proxy/handoff.h"
#include "dataplane/proxy/job.h"
#include "dataplane/sip/lines.h"
#include "dataplane/sip/reply.h"

/* The most that the proxy adds: its own headers, and a binding's URI and Path. */
#define PROXY_GROWTH 8192

struct proxy {
    struct tables *tables;
    struct kept_invites *kept_invites;
    /* As they were when this burst began. */
    const struct policy *policy;
    const struct trunks *trunks;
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

/* The flow must have its interface. */
static inline struct trust trust_of(const struct proxy *proxy, const struct sip_flow *flow)
{
    struct trust trust = {.trusted = proxy_interface(proxy, flow->interface)->trusted};
    uint16_t trunk = proxy->trunks->source_count
                         ? trunks_with_source(proxy->trunks, &flow->remote, flow->port)
                         : API_NO_TRUNK;

    if (!trunk)
        return trust;
    const struct api_ip_route *way =
        trust.trusted ? NULL : network_route(proxy->paths.network, &flow->remote);
    trust.impostor = !trust.trusted && (!way || way->interface != flow->interface);
    if (!trust.impostor) {
        trust.trunk = trunk;
        trust.trusted |= policy_trunk(proxy->policy, trunk)->trusted;
    }
    return trust;
}

static inline bool from_trusted(const struct job *job)
{
    return job->trust.trusted;
}

static inline bool from_server(const struct job *job)
{
    return is_server(job->trust);
}

/* The address that the peer at `flow` knows this node by. */
static inline const struct local_address *
local_end(const struct proxy *proxy, const struct sip_flow *flow, const struct action *action)
{
    const struct local_address *local = network_local(proxy->paths.network, &flow->local);
    return local ? local : action->path->local;
}

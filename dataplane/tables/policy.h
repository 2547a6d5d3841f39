/* Domains, routes and interface rules, compiled for look-up. Never changed once built. */
#pragma once

#include "dataplane/tables/keys.h"
#include "dataplane/tables/memory.h"
#include "dataplane/tables/tunnels.h"

struct route {
    const struct api_route *config;
    struct sip_uri to;
    struct tunnel *tunnel;
    uint32_t id;    /* 24 bits, from what it matches, so that tokens outlive a reordering; not 0 */
    bool is_public; /* it leads to the public network, which only proven users may call */
};

/* What the policy says of one host. */
struct host_rule {
    const struct route *route; /* the one with no prefix and no `from` */
    uint32_t lengths;          /* of the prefixes of its other routes, a bit for each */
    bool served;
    bool ours; /* a served domain, or another name of this node */
};

struct policy {
    struct api_policy *config;
    /* By keys that never meet: host_rule by digest; route by id, dial key and hop; tunnel by id. */
    struct rte_hash *hosts;
    struct host_rule *rules;
    struct route *routes;
    const struct route *default_route;
    uint32_t default_lengths;                    /* as in a host_rule, for "*" */
    bool has_dial_plan;                          /* some route has a prefix or a `from` */
    size_t longest_suffix;                       /* of the routes that match "*.suffix" */
    struct tunnel *tunnels[API_MAX_TUNNELS + 1]; /* by their number in `config` */
    struct sip_uri outside_css;                  /* with no text if there is none */
    uint64_t sole_domain; /* its digest_host(), if just one is served; else 0 */
    bool authenticates;   /* some interface or route does */
    bool tracks_calls;    /* to count their bandwidth, or to know which of them are up */
    bool filters_sources; /* some interface has a list or a rate for its sources */
    struct rte_rib6 *sources[API_OPERATOR + 1]; /* whether each prefix is allowed; NULL for none */
};

/* NULL if the record is malformed or there is no memory. Sets the tunnels' capacities. */
struct policy *policy_build(const struct api_policy *config, size_t size, const struct keys *keys,
                            struct tunnels *tunnels);
void policy_free(struct policy *policy);
/* `digest` is from digest_host(). The most specific route is chosen. */
struct host_rule policy_host(const struct policy *policy, const struct keys *keys,
                             const struct sip_host *host, uint64_t digest);

/* Whether the text is the name of a served domain. */
bool policy_serves(const struct policy *policy, const struct keys *keys, struct str domain);
/* The longest prefix that matches decides. */
bool policy_allows(const struct policy *policy, unsigned interface, const struct ip_addr *source);

static inline const struct route *policy_route(const struct policy *policy, uint32_t id)
{
    return digest_hash_find(policy->hosts, id);
}

/* Of a route with a prefix or a `from`. `match` is the key of its host_rule, or DIGEST_ANY_HOST. */
static inline uint64_t policy_dial_key(const struct keys *keys, uint64_t match, struct str prefix,
                                       unsigned from)
{
    return hash_digest(keys->digest, match + ((uint64_t)(from + 1) << 32), prefix);
}

/* Whether a route's `to` has this address. */
static inline bool policy_leads_to(const struct policy *policy, const struct keys *keys,
                                   const struct ip_addr *addr)
{
    return digest_hash_find(policy->hosts, digest_address(keys, DIGEST_NEXT_HOP, addr));
}

static inline const struct tunnel *policy_tunnel(const struct policy *policy, uint32_t id)
{
    return digest_hash_find(policy->hosts, id | 1U << 31);
}

/* Whether a body can be moved at all: to this node's store, or to an outside one. */
static inline bool policy_has_store(const struct policy *policy)
{
    return policy->config->has_css || policy->outside_css.text.len;
}

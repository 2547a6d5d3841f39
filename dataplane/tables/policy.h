/* Domains, routes and interface rules, compiled for look-up. Never changed once built. */
#pragma once

#include "dataplane/tables/digest_map.h"
#include "dataplane/tables/number_edits.h"
#include "dataplane/tables/prefixes.h"
#include "dataplane/tables/trunks.h"
#include "dataplane/tables/tunnels.h"

struct route {
    struct api_route config;
    const struct host_rule *rule; /* of its `match` */
    const struct sip_uri *to;     /* NULL if it has a trunk */
    struct tunnel *tunnel;
    uint32_t id;    /* 24 bits, from what it matches, so that tokens outlive a reordering; not 0 */
    uint16_t edit;  /* its number among the number_edits */
    bool is_public; /* it leads to the public network, which only proven users may call */
    bool guards_numbers; /* it does so for a number, though it has no prefix */
};

/* In the order in which they win. */
enum from_kind {
    FROM_TRUNK,
    FROM_INTERFACE,
    FROM_ANYWHERE,
    FROM_KINDS,
};

/* What the policy says of one host, one "*.suffix", or "*". */
struct host_rule {
    const struct route *route; /* the one with no prefix and no `from` */
    uint64_t key;
    uint32_t lengths[FROM_KINDS]; /* of the prefixes of its other routes, a bit for each */
    bool has_dial_plan;           /* it has such routes */
    bool served;
    bool ours;    /* a served domain, or another name of this node */
    bool is_wide; /* a stranger can name it without knowing a peer's name */
};

struct policy {
    struct api_policy *config;
    /* By keys that never meet: host_rule by digest; route by id; hop by address; tunnel by id. */
    struct digest_map hosts;
    struct digest_map prefixes; /* the routes with a prefix or a `from` */
    struct host_rule *rules;
    struct route *routes;
    struct sip_uri *hops;
    struct trunks *_Atomic trunks; /* the one part that is replaced */
    struct host_rule any_host;
    size_t longest_suffix;                       /* of the routes that match "*.suffix" */
    struct tunnel *tunnels[API_MAX_TUNNELS + 1]; /* by their number in `config` */
    struct sip_uri outside_css;                  /* with no text if there is none */
    uint64_t sole_domain; /* its digest_host(), if just one is served; else 0 */
    bool serves;          /* some domain */
    bool authenticates;   /* some interface or route does */
    bool tracks_calls;    /* to count their bandwidth, or to know which of them are up */
    bool filters_sources; /* some interface has a list or a rate for its sources */
    struct rte_rib6 *sources[API_OPERATOR + 1]; /* whether each prefix is allowed; NULL for none */
};

/* What a policy is built with, which outlives it. */
struct policy_parts {
    const struct keys *keys;
    struct tunnels *tunnels;
    struct number_edits *number_edits;
};

/*
 * NULL if the record is malformed or there is no memory. Sets the tunnels' capacities. The caller
 * gives it its `trunks`.
 */
struct policy *policy_build(const struct api_policy *config, size_t size,
                            struct policy_parts parts);
void policy_free(struct policy *policy);

/* `digest` is from digest_host(). Never NULL. */
static inline const struct host_rule *policy_host(const struct policy *policy, uint64_t digest)
{
    static const struct host_rule unknown;
    const struct host_rule *rule = digest_map_get(&policy->hosts, digest);

    return rule ? rule : &unknown;
}

static inline const struct api_trunk *policy_trunk(const struct policy *policy, unsigned number)
{
    return number ? &api_trunk_list(policy->config)[number - 1] : NULL;
}

/* Whether the text is the name of a served domain. */
bool policy_serves(const struct policy *policy, const struct keys *keys, struct str domain);
/* The longest prefix that matches decides. */
bool policy_allows(const struct policy *policy, unsigned interface, const struct ip_addr *source);

static inline const struct route *policy_route(const struct policy *policy, uint32_t id)
{
    return digest_map_get(&policy->hosts, id);
}

/* Whether a route's `to` has this address. */
static inline bool policy_leads_to(const struct policy *policy, const struct keys *keys,
                                   const struct ip_addr *addr)
{
    return digest_map_get(&policy->hosts, digest_address(keys, DIGEST_NEXT_HOP, addr));
}

static inline const struct tunnel *policy_tunnel(const struct policy *policy, uint32_t id)
{
    return digest_map_get(&policy->hosts, id | 1U << 31);
}

/* Whether a body can be moved at all: to this node's store, or to an outside one. */
static inline bool policy_has_store(const struct policy *policy)
{
    return policy->config->has_css || policy->outside_css.text.len;
}

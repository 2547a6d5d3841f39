#include "dataplane/tables/policy.h"

#include <rte_rib6.h>
#include <stdio.h>
#include <stdlib.h>

#define ROUTE_ID_MASK 0xffffffU
#define FIELD(array) ((struct str){array, strnlen(array, sizeof(array))})

struct builder {
    struct policy *policy;
    const struct keys *keys;
    size_t rules;
};

static struct host_rule *rule_for(struct builder *builder, struct str name, bool suffix,
                                  uint64_t *key)
{
    struct policy *policy = builder->policy;
    struct sip_host host;

    if (!name.len || sip_read_host(name.p, str_end(name), &host) != str_end(name))
        return NULL;
    *key = digest_host(builder->keys, &host) + (suffix ? DIGEST_SUFFIX : 0);
    struct host_rule *rule = digest_hash_find(policy->hosts, *key);
    if (rule)
        return rule;
    rule = &policy->rules[builder->rules++];
    return rte_hash_add_key_data(policy->hosts, key, rule) == 0 ? rule : NULL;
}

static bool is_in_dial_plan(const struct api_route *config)
{
    return config->prefix[0] || config->from;
}

static bool give_id(struct policy *policy, struct route *route, uint64_t digest)
{
    uint64_t id = digest & ROUTE_ID_MASK;

    while (!id || policy_route(policy, (uint32_t)id))
        id = (id + 1) & ROUTE_ID_MASK;
    route->id = (uint32_t)id;
    return rte_hash_add_key_data(policy->hosts, &id, route) == 0;
}

static bool add_match(struct builder *builder, struct route *route)
{
    struct policy *policy = builder->policy;
    const struct api_route *config = route->config;
    struct str match = FIELD(config->match);
    struct str prefix = FIELD(config->prefix);
    bool any = str_eq(match, STR("*"));
    bool suffix = str_starts(match, STR("*."));
    uint64_t key = DIGEST_ANY_HOST;
    struct host_rule *rule =
        any ? NULL : rule_for(builder, str_skip(match, suffix ? 2 : 0), suffix, &key);
    struct ip_addr addr;

    if (!any && !rule)
        return false;
    if (suffix && match.len > policy->longest_suffix)
        policy->longest_suffix = match.len;
    if (!is_in_dial_plan(config)) {
        *(rule ? &rule->route : &policy->default_route) = route;
        return give_id(policy, route, hash_digest(builder->keys->digest, DIGEST_HOST, match));
    }
    /* An address may be the node's own, which a phone dials at as it would at its domain. */
    route->is_public = prefix.len && !policy->config->open_registrar &&
                       (any || suffix || rule->ours || *match.p == '[' || ip_parse(match, &addr));
    *(rule ? &rule->lengths : &policy->default_lengths) |= 1U << prefix.len;
    policy->has_dial_plan = true;
    policy->authenticates |= route->is_public;
    key = policy_dial_key(builder->keys, key, prefix, config->from);
    return rte_hash_add_key_data(policy->hosts, &key, route) == 0 && give_id(policy, route, key);
}

static bool add_route(struct builder *builder, struct route *route, const struct api_route *config)
{
    struct policy *policy = builder->policy;

    if (!sip_parse_uri(FIELD(config->to), &route->to) || !sip_uri_is_sip(&route->to) ||
        config->egress.tunnel > policy->config->tunnel_count ||
        FIELD(config->prefix).len == API_NUMBER_SIZE || config->strip > FIELD(config->prefix).len ||
        FIELD(config->prepend).len == API_NUMBER_SIZE)
        return false;
    route->config = config;
    route->tunnel = policy->tunnels[config->egress.tunnel];
    uint64_t hop = digest_address(builder->keys, DIGEST_NEXT_HOP, &route->to.host.addr);
    return (!route->to.host.numeric || rte_hash_add_key_data(policy->hosts, &hop, route) == 0) &&
           add_match(builder, route);
}

/* A dial plan comes last, so that it takes no id by which a dialog knows another route. */
static bool add_sip_routes(struct builder *builder, bool of_dial_plan)
{
    struct policy *policy = builder->policy;

    for (uint32_t i = 0; i < policy->config->route_count; i++) {
        const struct api_route *config = &api_routes(policy->config)[i];
        if (is_in_dial_plan(config) == of_dial_plan &&
            !add_route(builder, &policy->routes[i], config))
            return false;
    }
    return true;
}

static bool add_domains(struct builder *builder)
{
    struct policy *policy = builder->policy;
    unsigned served = 0;

    for (uint32_t i = 0; i < policy->config->domain_count; i++) {
        const struct api_domain *domain = &api_domains(policy->config)[i];
        struct str name = FIELD(domain->name);
        struct host_rule *rule = rule_for(builder, name, false, &(uint64_t){0});
        struct sip_host host;
        if (!rule)
            return false;
        if (domain->served && !rule->served && sip_read_host(name.p, str_end(name), &host))
            policy->sole_domain = served++ ? 0 : digest_host(builder->keys, &host);
        rule->ours = true;
        rule->served |= domain->served;
    }
    return true;
}

static bool add_prefixes(struct policy *policy, unsigned interface)
{
    static unsigned serial;
    const struct api_prefix *first = api_prefixes(policy->config);
    const struct api_prefix *end = first + policy->config->prefix_count;
    struct rte_rib6_conf size = {0};
    char name[32];

    for (const struct api_prefix *prefix = first; prefix < end; prefix++)
        size.max_nodes += 2 * (prefix->interface == interface);
    policy->filters_sources |= size.max_nodes || policy->config->interfaces[interface].source_rate;
    if (!size.max_nodes)
        return true;
    snprintf(name, sizeof(name), "sources%u", serial++);
    struct rte_rib6 *rib = policy->sources[interface] = rte_rib6_create(name, SOCKET_ID_ANY, &size);
    for (const struct api_prefix *prefix = first; rib && prefix < end; prefix++) {
        if (prefix->interface != interface)
            continue;
        struct rte_rib6_node *node = rte_rib6_lookup_exact(rib, prefix->addr.bytes, prefix->length);
        if (!node && !(node = rte_rib6_insert(rib, prefix->addr.bytes, prefix->length)))
            return false;
        rte_rib6_set_nh(node, prefix->allowed);
    }
    return rib;
}

static bool fill(struct policy *policy, const struct keys *keys, struct tunnels *tunnels)
{
    const struct api_policy *config = policy->config;
    struct builder builder = {policy, keys, 0};

    for (uint32_t i = 0; i < ARRAY_SIZE(config->interfaces); i++)
        if (config->interfaces[i].egress.tunnel > config->tunnel_count || !add_prefixes(policy, i))
            return false;
    tunnels->generation++;
    for (uint32_t i = 0; i < config->tunnel_count; i++) {
        struct tunnel *tunnel = policy->tunnels[i + 1] =
            tunnels_configure(tunnels, &api_tunnels(config)[i]);
        uint64_t id = tunnel_id(keys, api_tunnels(config)[i].name);
        if (!tunnel || rte_hash_add_key_data(policy->hosts, &id, tunnel) != 0)
            return false;
        tunnel->id = (uint32_t)id;
    }
    if (!add_domains(&builder) || !add_sip_routes(&builder, false) ||
        !add_sip_routes(&builder, true))
        return false;
    for (uint32_t i = 0; i < ARRAY_SIZE(config->interfaces); i++)
        policy->authenticates |= config->interfaces[i].authenticate;
    policy->tracks_calls = config->tunnel_count || policy->authenticates;
    return !config->outside_css[0] ||
           (sip_parse_uri(FIELD(config->outside_css), &policy->outside_css) &&
            sip_uri_is_sip(&policy->outside_css));
}

struct policy *policy_build(const struct api_policy *config, size_t size, const struct keys *keys,
                            struct tunnels *tunnels)
{
    if (api_policy_size(config) != size || config->tunnel_count > API_MAX_TUNNELS)
        return NULL;
    struct policy *policy = calloc(1, sizeof(*policy));
    if (!policy)
        return NULL;
    policy->config = malloc(size);
    policy->rules = calloc(config->route_count + config->domain_count + 1, sizeof(*policy->rules));
    policy->routes = calloc(config->route_count + 1, sizeof(*policy->routes));
    policy->hosts = digest_hash_create(
        4 * config->route_count + config->domain_count + config->tunnel_count, 0);
    if (policy->config && policy->rules && policy->routes && policy->hosts) {
        memcpy(policy->config, config, size);
        if (fill(policy, keys, tunnels))
            return policy;
    }
    policy_free(policy);
    return NULL;
}

void policy_free(struct policy *policy)
{
    if (!policy)
        return;
    for (size_t i = 0; i < ARRAY_SIZE(policy->sources); i++)
        rte_rib6_free(policy->sources[i]);
    rte_hash_free(policy->hosts);
    free(policy->routes);
    free(policy->rules);
    free(policy->config);
    free(policy);
}

static const struct route *route_by_suffix(const struct policy *policy, const struct keys *keys,
                                           struct str name)
{
    for (str_cut(&name, '.'); name.len; str_cut(&name, '.')) {
        if (name.len > policy->longest_suffix)
            continue;
        uint64_t key = digest_host(keys, &(struct sip_host){.text = name}) + DIGEST_SUFFIX;
        const struct host_rule *rule = digest_hash_find(policy->hosts, key);
        if (rule && rule->route)
            return rule->route;
    }
    return NULL;
}

struct host_rule policy_host(const struct policy *policy, const struct keys *keys,
                             const struct sip_host *host, uint64_t digest)
{
    const struct host_rule *exact = digest_hash_find(policy->hosts, digest);
    struct host_rule rule = exact ? *exact : (struct host_rule){0};

    if (!rule.route && !rule.served && policy->longest_suffix && !host->numeric)
        rule.route = route_by_suffix(policy, keys, host->text);
    if (!rule.route)
        rule.route = policy->default_route;
    return rule;
}

bool policy_serves(const struct policy *policy, const struct keys *keys, struct str domain)
{
    struct sip_host host;

    return domain.len && sip_read_host(domain.p, str_end(domain), &host) == str_end(domain) &&
           policy_host(policy, keys, &host, digest_host(keys, &host)).served;
}

bool policy_allows(const struct policy *policy, unsigned interface, const struct ip_addr *source)
{
    struct rte_rib6 *rib = policy->sources[interface];
    struct rte_rib6_node *node = rib ? rte_rib6_lookup(rib, source->bytes) : NULL;
    uint64_t allowed = !policy->config->interfaces[interface].allows_only;
    uint8_t length = 0;

    /* IPv4 lies inside ::/0, but a list that names that does not mean it. */
    if (node && rte_rib6_get_depth(node, &length) == 0 && (length >= 96 || !ip_is_v4(source)))
        rte_rib6_get_nh(node, &allowed);
    return allowed;
}

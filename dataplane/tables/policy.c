#include "dataplane/tables/policy.h"

#include <rte_rib6.h>
#include <stdio.h>
#include <stdlib.h>

#define ROUTE_ID_MASK 0xffffffU

struct builder {
    struct policy *policy;
    struct policy_parts parts;
    size_t rules;
    struct host_rule **matches;
};

static struct host_rule *rule_for(struct builder *builder, struct str name, bool suffix)
{
    struct policy *policy = builder->policy;
    struct sip_host host;

    if (!name.len || sip_read_host(name.p, str_end(name), &host) != str_end(name))
        return NULL;
    uint64_t key = digest_host(builder->parts.keys, &host) + (suffix ? DIGEST_SUFFIX : 0);
    struct host_rule *rule = (struct host_rule *)digest_map_get(&policy->hosts, key);
    if (rule)
        return rule;
    rule = &policy->rules[builder->rules++];
    /* An address may be the node's own, which a phone dials at as it would at its domain. */
    *rule = (struct host_rule){.key = key, .is_wide = suffix || host.numeric};
    digest_map_set(&policy->hosts, key, rule);
    return rule;
}

static bool add_matches(struct builder *builder)
{
    struct policy *policy = builder->policy;

    policy->any_host = (struct host_rule){
        .key = hash_digest(builder->parts.keys->digest, DIGEST_ANY_HOST, STR("*")),
        .is_wide = true};
    for (uint32_t i = 0; i < policy->config->match_count; i++) {
        struct str match = API_FIELD(api_matches(policy->config)[i].host);
        bool suffix = str_starts(match, STR("*."));
        builder->matches[i] = str_eq(match, STR("*"))
                                  ? &policy->any_host
                                  : rule_for(builder, str_skip(match, suffix ? 2 : 0), suffix);
        if (!builder->matches[i])
            return false;
        if (suffix && match.len > policy->longest_suffix)
            policy->longest_suffix = match.len;
    }
    return true;
}

static bool add_hops(struct builder *builder)
{
    struct policy *policy = builder->policy;

    for (uint32_t i = 0; i < policy->config->hop_count; i++) {
        struct sip_uri *uri = &policy->hops[i];
        if (!sip_parse_uri(API_FIELD(api_hops(policy->config)[i].uri), uri) || !sip_uri_is_sip(uri))
            return false;
        uint64_t key = digest_address(builder->parts.keys, DIGEST_NEXT_HOP, &uri->host.addr);
        if (uri->host.numeric)
            digest_map_set(&policy->hosts, key, uri);
    }
    return true;
}

static bool is_in_dial_plan(const struct api_route *config)
{
    return config->has_prefix || config->from;
}

static void give_id(struct policy *policy, struct route *route, uint64_t digest)
{
    uint64_t id = digest & ROUTE_ID_MASK;

    while (!id || policy_route(policy, (uint32_t)id))
        id = (id + 1) & ROUTE_ID_MASK;
    route->id = (uint32_t)id;
    digest_map_set(&policy->hosts, id, route);
}

static bool add_numbers(struct builder *builder)
{
    struct policy *policy = builder->policy;

    for (uint32_t i = 0; i < policy->config->number_count; i++) {
        const struct api_number *number = &api_numbers(policy->config)[i];
        struct str prefix = API_FIELD(number->prefix);
        if (number->route >= policy->config->route_count || prefix.len == API_NUMBER_SIZE)
            return false;
        const struct route *route = &policy->routes[number->route];
        struct host_rule *rule = builder->matches[route->config.match];
        unsigned from = route->config.from;
        uint64_t code = rule->key;
        if (route->config.edit.strip > prefix.len)
            return false;
        rule->lengths[!from                   ? FROM_ANYWHERE
                      : from > API_FROM_TRUNK ? FROM_TRUNK
                                              : FROM_INTERFACE] |= 1U << prefix.len;
        rule->has_dial_plan = true;
        for (size_t k = 0; k < prefix.len; k++)
            code = prefix_code(code, prefix.p[k]);
        digest_map_set(&policy->prefixes, prefix_key(code, from), route);
    }
    return true;
}

static bool is_sound_route(const struct api_policy *policy, const struct api_route *route)
{
    return route->match < policy->match_count && route->trunk <= policy->trunk_count &&
           (route->trunk || route->to < policy->hop_count) &&
           route->egress.tunnel <= policy->tunnel_count &&
           API_FIELD(route->edit.prepend).len < API_NUMBER_SIZE;
}

static bool add_route(struct builder *builder, struct route *route, const struct api_route *config)
{
    struct policy *policy = builder->policy;
    const struct keys *keys = builder->parts.keys;

    if (!is_sound_route(policy->config, config))
        return false;
    struct host_rule *rule = builder->matches[config->match];
    *route =
        (struct route){*config, rule, config->trunk ? NULL : &policy->hops[config->to],
                       policy->tunnels[config->egress.tunnel],
                       .edit = number_edits_add(builder->parts.number_edits, keys, &config->edit)};
    route->is_public = config->has_prefix && !policy->config->open_registrar &&
                       (rule->is_wide || rule->ours || config->trunk);
    /* With no users of its own, the node stands in front of a trunk that asks for the passwords. */
    route->guards_numbers = config->trunk && policy->serves && !policy->config->open_registrar;
    policy->authenticates |= route->is_public || route->guards_numbers;
    if (is_in_dial_plan(config)) {
        give_id(policy, route, config->identity);
        return true;
    }
    if (config->edit.strip)
        return false;
    rule->route = route;
    give_id(policy, route,
            hash_digest(keys->digest, DIGEST_HOST,
                        API_FIELD(api_matches(policy->config)[config->match].host)));
    return true;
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
        struct host_rule *rule = rule_for(builder, API_FIELD(domain->name), false);
        if (!rule)
            return false;
        if (domain->served && !rule->served)
            policy->sole_domain = served++ ? 0 : rule->key;
        rule->ours = true;
        rule->served |= domain->served;
        policy->serves |= domain->served;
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

static bool fill(struct builder *builder)
{
    struct policy *policy = builder->policy;
    const struct api_policy *config = policy->config;
    struct tunnels *tunnels = builder->parts.tunnels;

    for (uint32_t i = 0; i < config->trunk_count; i++)
        if (api_trunk_list(config)[i].egress.tunnel > config->tunnel_count)
            return false;
    for (uint32_t i = 0; i < ARRAY_SIZE(config->interfaces); i++)
        if (config->interfaces[i].egress.tunnel > config->tunnel_count || !add_prefixes(policy, i))
            return false;
    tunnels->generation++;
    for (uint32_t i = 0; i < config->tunnel_count; i++) {
        struct tunnel *tunnel = policy->tunnels[i + 1] =
            tunnels_configure(tunnels, &api_tunnels(config)[i]);
        uint64_t id = tunnel_id(builder->parts.keys, api_tunnels(config)[i].name);
        if (!tunnel)
            return false;
        digest_map_set(&policy->hosts, id, tunnel);
        tunnel->id = (uint32_t)id;
    }
    if (!add_domains(builder) || !add_matches(builder) || !add_hops(builder) ||
        !add_sip_routes(builder, false) || !add_sip_routes(builder, true) || !add_numbers(builder))
        return false;
    for (uint32_t i = 0; i < ARRAY_SIZE(config->interfaces); i++)
        policy->authenticates |= config->interfaces[i].authenticate;
    policy->tracks_calls = config->tunnel_count || policy->authenticates || config->has_paths;
    return !config->outside_css[0] ||
           (sip_parse_uri(API_FIELD(config->outside_css), &policy->outside_css) &&
            sip_uri_is_sip(&policy->outside_css));
}

struct policy *policy_build(const struct api_policy *config, size_t size, struct policy_parts parts)
{
    if (api_policy_size(config) != size || config->tunnel_count > API_MAX_TUNNELS ||
        config->trunk_count > API_MAX_TRUNKS)
        return NULL;
    struct policy *policy = calloc(1, sizeof(*policy));
    if (!policy)
        return NULL;
    uint32_t rules = config->match_count + config->domain_count;
    struct builder builder = {policy, parts,
                              .matches = calloc(config->match_count + 1UL, sizeof(void *))};
    policy->config = malloc(size);
    policy->rules = calloc(rules + 1UL, sizeof(*policy->rules));
    policy->routes = calloc(config->route_count + 1UL, sizeof(*policy->routes));
    policy->hops = calloc(config->hop_count + 1UL, sizeof(*policy->hops));
    bool built = builder.matches && policy->config && policy->rules && policy->routes &&
                 policy->hops &&
                 digest_map_init(&policy->hosts, rules + config->route_count + config->hop_count +
                                                     config->tunnel_count) &&
                 digest_map_init(&policy->prefixes, config->number_count) &&
                 memcpy(policy->config, config, size) && fill(&builder);
    free((void *)builder.matches);
    if (built)
        return policy;
    policy_free(policy);
    return NULL;
}

void policy_free(struct policy *policy)
{
    if (!policy)
        return;
    for (size_t i = 0; i < ARRAY_SIZE(policy->sources); i++)
        rte_rib6_free(policy->sources[i]);
    trunks_free(policy->trunks);
    digest_map_destroy(&policy->prefixes);
    digest_map_destroy(&policy->hosts);
    free(policy->hops);
    free(policy->routes);
    free(policy->rules);
    free(policy->config);
    free(policy);
}

bool policy_serves(const struct policy *policy, const struct keys *keys, struct str domain)
{
    struct sip_host host;

    return domain.len && sip_read_host(domain.p, str_end(domain), &host) == str_end(domain) &&
           policy_host(policy, digest_host(keys, &host))->served;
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

#include "control/config/compile.h"

#define COPY(array, text) g_strlcpy(array, text, sizeof(array))

static uint32_t mix(uint32_t digest, const char *text)
{
    return digest * 16777619 + g_str_hash(text);
}

static uint32_t digest_kernel_config(uint32_t digest, const struct config_interface *interface)
{
    for (guint i = 0; i < interface->addresses->len; i++)
        digest = mix(digest, TEXT_AT(interface->addresses, i));
    for (guint i = 0; i < interface->gateways->len; i++)
        digest = mix(digest, TEXT_AT(interface->gateways, i));
    for (guint i = 0; i < interface->ip_routes->len; i++) {
        const struct config_ip_route *route = ITEM(interface->ip_routes, struct config_ip_route, i);
        digest = mix(mix(digest, route->to.text), route->via.text);
    }
    for (guint i = 0; i < interface->neighbours->len; i++)
        digest = mix(digest, ITEM(interface->neighbours, struct config_neighbour, i)->address.text);
    return mix(digest, interface->name.text);
}

void config_compile_setup(const struct config *config, const uint8_t secret[API_SECRET_SIZE],
                          struct api_setup *setup)
{
    /* Padding too, as setups are compared by a digest of their bytes. */
    memset(setup, 0, sizeof(*setup));
    memcpy(setup->secret, secret, API_SECRET_SIZE);
    setup->worker_count = MAX(config->workers->len, 1);
    setup->worker_cpus[0] = -1;
    for (guint i = 0; i < config->workers->len; i++)
        setup->worker_cpus[i] = (int32_t)*ITEM(config->workers, uint32_t, i);

    setup->interface_count = config->interfaces->len;
    for (guint i = 0; i < config->interfaces->len; i++) {
        const struct config_interface *interface = INTERFACE(config, i);
        COPY(setup->interfaces[i].name, interface->name.text);
        COPY(setup->interfaces[i].device, interface->device.text);
        setup->interfaces[i].mtu = interface->mtu;
        setup->interfaces[i].ports[0] = (uint16_t)interface->port;
        setup->interfaces[i].ports[1] = (uint16_t)interface->tls_port;
        setup->interfaces[i].spread = interface->spread;
        for (guint tag = 0; tag < interface->vlan->len; tag++)
            setup->interfaces[i].vlans[tag] = (uint16_t)*ITEM(interface->vlan, uint32_t, tag);
        setup->kernel_config = digest_kernel_config(setup->kernel_config, interface);
    }
    setup->max_bindings = config->limits.bindings;
    setup->max_calls = config->limits.calls;
    setup->max_fragments = config->limits.fragments;
    setup->fragment_timeout = config->timers.reassembly;
    setup->kernel_rate = config->limits.kernel_rate;
    setup->isa = config->vector;
    setup->busy_poll = config->busy_poll;
    char *next = setup->eal_args;
    for (guint i = 0; i < config->eal_args->len; i++)
        next = g_stpcpy(next, TEXT_AT(config->eal_args, i)) + 1;
}

static struct api_egress compile_egress(const struct config *config,
                                        const struct config_egress *given)
{
    struct api_egress egress = {
        .max_size = given->max_size,
        .tunnel = config_tunnel_number(config, given->tunnel.text),
        .has_remedies = given->oversize,
        .remedies = {given->oversize ? SIP_REMEDY_NONE : SIP_REMEDY_INDIRECT}};

    for (guint i = 0; given->oversize && i < given->oversize->len; i++)
        egress.remedies[i] = (uint8_t)(*ITEM(given->oversize, uint32_t, i) + 1);
    return egress;
}

static struct api_own_name compile_own_name(const struct config_interface *given)
{
    struct api_own_name own = {.ports = {(uint16_t)given->port, (uint16_t)given->tls_port}};
    struct sip_host host;

    memcpy(own.listened, own.ports, sizeof(own.listened));
    if (!given->advertise.text || !parse_host(given->advertise.text, &host))
        return own;
    own.ports[0] = host.port ? host.port : own.ports[0];
    for (int v4 = 0; v4 < 2; v4++)
        own.for_family[v4] = !host.numeric || ip_is_v4(&host.addr) == v4;
    own.host_len = (uint8_t)host.text.len;
    memcpy(own.host, host.text.p, host.text.len);
    return own;
}

static struct api_domain *compile_domains(struct api_domain *out, const GArray *list, bool served)
{
    for (guint i = 0; i < list->len; i++, out++) {
        out->served = served;
        COPY(out->name, TEXT_AT(list, i));
    }
    return out;
}

static struct api_prefix *compile_prefixes(struct api_prefix *out, const GArray *list,
                                           guint interface, bool allowed)
{
    for (guint i = 0; i < list->len; i++) {
        struct prefix given;
        parse_prefix(TEXT_AT(list, i), &given);
        *out++ = (struct api_prefix){given.addr,
                                     (uint8_t)(given.length + 128 - 8 * ip_wire_size(&given.addr)),
                                     (uint8_t)interface, allowed};
    }
    return out;
}

static void compile_lists(const struct config *config, struct api_policy *policy)
{
    struct api_tunnel *tunnel = (struct api_tunnel *)(policy + 1);
    for (guint i = 0; i < config->tunnels->len; i++, tunnel++) {
        const struct config_tunnel *given = ITEM(config->tunnels, struct config_tunnel, i);
        *tunnel = (struct api_tunnel){"", given->capacity, given->max_call_rate,
                                      given->max_source_rate, given->down};
        COPY(tunnel->name, given->name.text);
    }
    struct api_route *route = (struct api_route *)tunnel;
    for (guint i = 0; i < config->routes->len; i++, route++) {
        const struct config_route *given = ITEM(config->routes, struct config_route, i);
        COPY(route->match, given->match.text);
        COPY(route->to, given->to.text);
        route->egress = compile_egress(config, &given->egress);
        route->external_body = given->external_body;
        route->open = given->open;
        route->from = config_interface_number(config, given->from.text);
        route->strip = (uint8_t)given->strip;
        COPY(route->prefix, given->prefix.text ? given->prefix.text : "");
        COPY(route->prepend, given->prepend.text ? given->prepend.text : "");
    }
    struct api_domain *domain = compile_domains((struct api_domain *)route, config->domains, true);
    domain = compile_domains(domain, config->aliases, false);
    for (guint i = 0; i < config->interfaces->len; i++)
        if (policy->interfaces[i].own.host_len)
            COPY(domain++->name, policy->interfaces[i].own.host);
    /* Of two equal prefixes the later counts, so that a denial wins. */
    struct api_prefix *prefix = (struct api_prefix *)domain;
    for (guint i = 0; i < config->interfaces->len; i++) {
        prefix = compile_prefixes(prefix, INTERFACE(config, i)->allow, i, true);
        prefix = compile_prefixes(prefix, INTERFACE(config, i)->deny, i, false);
    }
}

struct api_policy *config_compile_policy(const struct config *config)
{
    struct api_policy head = {
        .default_rates = config->default_rates,
        .transaction_timeout = config->timers.transaction,
        .timer_c = config->timers.timer_c,
        .longest_call = config->timers.longest_call,
        .path_mtu_lifetime = config->timers.path_mtu,
        .learned_lifetime = config->timers.learned_limit,
        .learned_floor = config->limits.learned_floor,
        .trace_rate = config->limits.trace_rate,
        .reply_rate = config->limits.reply_rate,
        .interfaces[API_OPERATOR] = {.trusted = true, .own.listened = {SIP_PORT, SIP_TLS_PORT}},
        .has_realm = !config->registrar.open,
        .open_registrar = config->registrar.open,
        .has_css = config->css.listen.text,
        .is_manager = config->node.uri.text,
        .tunnel_count = config->tunnels->len,
        .route_count = config->routes->len,
        .domain_count = config->domains->len + config->aliases->len,
    };
    if (config->css.outside.text)
        COPY(head.outside_css, config->css.outside.text);
    for (guint i = 0; i < config->interfaces->len; i++) {
        const struct config_interface *given = INTERFACE(config, i);
        head.interfaces[i] =
            (struct api_interface_policy){.egress = compile_egress(config, &given->egress),
                                          .source_rate = given->source_rate,
                                          .allows_only = given->allow->len,
                                          .trusted = given->trusted,
                                          .fragment_responses = given->fragment_responses,
                                          .congestion_managed = given->congestion_managed,
                                          .authenticate = given->authenticate,
                                          .own = compile_own_name(given)};
        head.domain_count += given->advertise.text != NULL;
        head.advertises_address |=
            head.interfaces[i].own.for_family[0] != head.interfaces[i].own.for_family[1];
        head.has_realm |= given->authenticate;
        head.prefix_count += given->allow->len + given->deny->len;
    }
    struct api_policy *policy = g_malloc0(api_policy_size(&head));
    *policy = head;
    compile_lists(config, policy);
    return policy;
}

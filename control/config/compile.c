#include "control/config/compile.h"

#include "control/config/compile_routes.h"
#include "dataplane/sip/siphash.h"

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

/* A bond becomes a device of DPDK's bonding driver. */
static void compile_device(const struct config *config, const char *device,
                           struct api_interface *out)
{
    const struct config_bond *bond = config_bond(config, device);
    g_autoptr(GString) text = g_string_new(device);

    if (bond) {
        g_string_printf(text, "net_bonding_%s,%s", device,
                        bond->is_lacp ? "mode=4,xmit_policy=l34" : "mode=1");
        for (guint i = 0; i < bond->members->len; i++)
            g_string_append_printf(text, ",slave=%s", TEXT_AT(bond->members, i));
        COPY(out->bond, device);
    }
    COPY(out->device, text->str);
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
        compile_device(config, interface->device.text, &setup->interfaces[i]);
        setup->interfaces[i].floats = interface->floating->len;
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
        *out++ = (struct api_prefix){given.addr, prefix_bits(&given), (uint8_t)interface, allowed};
    }
    return out;
}

uint64_t config_trunk_names(const struct config *config)
{
    uint64_t digest = 0;

    for (guint i = 0; i < config->trunks->len; i++)
        digest = hash_digest((struct hash_key){0}, digest, str_of(TRUNK_AT(config, i)->name.text));
    return digest;
}

static void compile_lists(const struct config *config, struct route_lists *routes,
                          struct api_policy *policy)
{
    struct api_tunnel *tunnel = (struct api_tunnel *)(policy + 1);
    for (guint i = 0; i < config->tunnels->len; i++, tunnel++) {
        const struct config_tunnel *given = ITEM(config->tunnels, struct config_tunnel, i);
        *tunnel = (struct api_tunnel){
            "",          given->capacity, given->max_call_rate, given->max_source_rate,
            given->down, given->to.text};
        COPY(tunnel->name, given->name.text);
    }
    struct api_trunk *trunk = (struct api_trunk *)tunnel;
    for (guint i = 0; i < config->trunks->len; i++, trunk++) {
        const struct config_trunk *given = TRUNK_AT(config, i);
        *trunk =
            (struct api_trunk){config_compile_egress(config, &given->egress), given->trusted,
                               given->retry, given->wildcard_certificate, given->external_body};
    }
    struct api_domain *domain = route_lists_put(routes, trunk);
    domain = compile_domains(domain, config->domains, true);
    domain = compile_domains(domain, config->aliases, false);
    for (guint i = 0; i < config->interfaces->len; i++) {
        if (policy->interfaces[i].own.host_len) {
            COPY(domain->name, policy->interfaces[i].own.host);
            domain++;
        }
    }
    /* Of two equal prefixes the later counts, so that a denial wins. */
    struct api_prefix *prefix = (struct api_prefix *)domain;
    for (guint i = 0; i < config->interfaces->len; i++) {
        prefix = compile_prefixes(prefix, INTERFACE(config, i)->allow, i, true);
        prefix = compile_prefixes(prefix, INTERFACE(config, i)->deny, i, false);
    }
}

struct api_digest config_compile_digest(const struct config *config)
{
    const GArray *listed = config->registrar.algorithms;
    struct api_digest digest = {.algorithm_count = (uint8_t)MIN(listed->len, DIGEST_ALGORITHMS)};

    for (unsigned i = 0; i < digest.algorithm_count; i++)
        digest.algorithms[i] = (uint8_t)*ITEM(listed, uint32_t, i);
    return digest;
}

static struct api_policy compile_head(const struct config *config)
{
    struct api_policy head = {
        .trunk_names = config_trunk_names(config),
        .failover = config->timers.failover,
        .trunk_count = config->trunks->len,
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
        .digest = config_compile_digest(config),
        .has_css = config->css.listen.text,
        .is_manager = config->node.uri.text,
        .tunnel_count = config->tunnels->len,
        .domain_count = config->domains->len + config->aliases->len,
    };
    if (config->css.outside.text)
        COPY(head.outside_css, config->css.outside.text);
    for (guint i = 0; i < config->interfaces->len; i++) {
        const struct config_interface *given = INTERFACE(config, i);
        head.interfaces[i] =
            (struct api_interface_policy){.egress = config_compile_egress(config, &given->egress),
                                          .source_rate = given->source_rate,
                                          .allows_only = given->allow->len,
                                          .trusted = given->trusted,
                                          .fragment_responses = given->fragment_responses,
                                          .congestion_managed = given->congestion_managed,
                                          .authenticate = given->authenticate,
                                          .asserts_identity = given->asserts_identity,
                                          .nat_keepalive = given->nat_keepalive * 1000,
                                          .own = compile_own_name(given)};
        head.asserts_identity |= given->asserts_identity;
        head.domain_count += given->advertise.text != NULL;
        head.advertises_address |=
            head.interfaces[i].own.for_family[0] != head.interfaces[i].own.for_family[1];
        head.has_realm |= given->authenticate;
        head.prefix_count += given->allow->len + given->deny->len;
    }
    return head;
}

struct api_policy *config_compile_policy(const struct config *config)
{
    struct route_lists routes = route_lists_of(config);
    struct api_policy head = compile_head(config);

    head.route_count = routes.routes.items->len;
    head.has_paths = config->node.admits;
    head.number_count = routes.numbers->len;
    head.match_count = routes.matches.items->len;
    head.hop_count = routes.hops.items->len;
    struct api_policy *policy = g_malloc0(api_policy_size(&head));
    *policy = head;
    compile_lists(config, &routes, policy);
    return policy;
}

#include "control/config/check.h"

#include "control/config/node_name.h"

#define SHORTEST_PROBE_MS 100

struct checker {
    const struct config *config;
    struct config_error *error;
    GHashTable *seen; /* the line of each thing that must be unique */
};

/* Takes `what`. */
static void unique(struct checker *checker, int line, char *what)
{
    const int *earlier = g_hash_table_lookup(checker->seen, what);
    if (earlier)
        config_fail(checker->error, line, "%s is also on line %d%s%s", what, abs(*earlier),
                    (*earlier < 0) == (line < 0) ? "" : " of ",
                    (*earlier < 0) == (line < 0) ? "" : checker->config->file);
    g_hash_table_replace(checker->seen, what, g_memdup2(&line, sizeof(line)));
}

static void needs(struct checker *checker, const struct setting *given, const struct setting *other,
                  const char *cause)
{
    if (given->text && !other->text)
        config_fail(checker->error, given->line, "%s", cause);
}

static void check_egress(struct checker *checker, const struct config_egress *egress, int line)
{
    const struct setting *tunnel = &egress->tunnel;
    unsigned remedies = 0;

    if (tunnel->text && !config_tunnel_number(checker->config, tunnel->text))
        config_fail(checker->error, tunnel->line, "tunnel \"%s\" is not among `tunnels`",
                    tunnel->text);
    for (guint i = 0; egress->oversize && i < egress->oversize->len; i++) {
        uint32_t remedy = *ITEM(egress->oversize, uint32_t, i) + 1;
        if (remedies & 1U << remedy)
            config_fail(checker->error, line, "oversize lists %s twice", sip_remedy_name(remedy));
        remedies |= 1U << remedy;
    }
}

static void check_gateway(struct checker *checker, const struct config_interface *interface,
                          const struct setting *gateway)
{
    struct ip_addr addr;
    struct prefix own;

    ip_parse(str_of(gateway->text), &addr);
    if (addr.bytes[0] == 0xfe && (addr.bytes[1] & 0xc0) == 0x80)
        return;
    for (guint i = 0; i < interface->addresses->len; i++)
        if (parse_prefix(TEXT_AT(interface->addresses, i), &own) &&
            ip_in_prefix(&addr, &own.addr, own.length))
            return;
    config_fail(checker->error, gateway->line, "%s is on no subnet of interface %s", gateway->text,
                interface->name.text);
}

static void check_interface(struct checker *checker, const struct config_interface *interface)
{
    g_autoptr(GString) link = g_string_new("device ");
    char text[IP_TEXT_SIZE];

    unique(checker, interface->name.line, g_strdup_printf("the name %s", interface->name.text));
    g_string_append(link, interface->device.text);
    for (guint i = 0; i < interface->vlan->len; i++)
        g_string_append_printf(link, i ? ".%u" : " with VLAN %u",
                               *ITEM(interface->vlan, uint32_t, i));
    unique(checker, interface->device.line, g_strdup(link->str));
    for (guint i = 0; i < checker->config->interfaces->len; i++)
        if (strcmp(INTERFACE(checker->config, i)->device.text, interface->name.text) == 0)
            config_fail(checker->error, interface->name.line,
                        "name %s is a device's; the name is that of a new TAP interface",
                        interface->name.text);

    for (guint i = 0; i < interface->addresses->len; i++) {
        const struct setting *address = ITEM(interface->addresses, struct setting, i);
        struct prefix prefix;
        parse_prefix(address->text, &prefix);
        unique(checker, address->line,
               g_strdup_printf("address %s", ip_format(&prefix.addr, text).p));
        if (!ip_is_v4(&prefix.addr) && interface->mtu < LEAST_IPV6_MTU)
            config_fail(checker->error, address->line,
                        "an IPv6 address needs an mtu of at least %d", LEAST_IPV6_MTU);
    }
    for (guint i = 0; i < interface->floating->len; i++) {
        const struct setting *address = ITEM(interface->floating, struct setting, i);
        unique(checker, address->line, g_strdup_printf("address %s", address->text));
    }
    for (guint i = 0; i < interface->gateways->len; i++)
        check_gateway(checker, interface, ITEM(interface->gateways, struct setting, i));
    for (guint i = 0; i < interface->ip_routes->len; i++)
        check_gateway(checker, interface,
                      &ITEM(interface->ip_routes, struct config_ip_route, i)->via);
    if (interface->port == interface->tls_port && checker->config->tls.certificate.text)
        config_fail(checker->error, interface->name.line,
                    "port and tls-port are both %u; TLS needs a port of its own", interface->port);
    check_egress(checker, &interface->egress, interface->name.line);
}

static void check_bond(struct checker *checker, const struct config_bond *bond)
{
    const struct config *config = checker->config;
    bool used = false;

    unique(checker, bond->name.line, g_strdup_printf("bond %s", bond->name.text));
    for (guint i = 0; i < bond->members->len; i++) {
        const struct setting *member = ITEM(bond->members, struct setting, i);
        unique(checker, member->line, g_strdup_printf("member %s", member->text));
        for (guint k = 0; k < config->interfaces->len; k++) {
            const struct setting *device = &INTERFACE(config, k)->device;
            used |= strcmp(device->text, bond->name.text) == 0;
            if (g_str_has_prefix(device->text, member->text))
                config_fail(checker->error, device->line,
                            "%s is a member of %s; give that as the device", member->text,
                            bond->name.text);
        }
    }
    if (!used)
        config_fail(checker->error, bond->name.line, "bond %s is no interface's device",
                    bond->name.text);
}

static void check_sources(struct checker *checker, const GArray *sources)
{
    char text[IP_TEXT_SIZE];
    struct prefix prefix;

    for (guint i = 0; sources && i < sources->len; i++) {
        const struct setting *source = ITEM(sources, struct setting, i);
        parse_prefix(source->text, &prefix);
        prefix.addr = prefix_network(&prefix);
        unique(checker, source->line,
               g_strdup_printf("the source %s/%u", ip_format(&prefix.addr, text).p, prefix.length));
    }
}

static void check_trunk_server(struct checker *checker, const struct config_trunk *trunk,
                               const struct setting *uri)
{
    g_autofree char *key = config_server_key(uri->text);
    g_autofree char *rival = g_strdup_printf("%s trusted %d", key, !trunk->trusted);
    const int *line = trunk->sources ? NULL : g_hash_table_lookup(checker->seen, rival);
    struct sip_uri parsed;

    sip_parse_uri(str_of(uri->text), &parsed);
    if (parsed.host.numeric && !ip_is_peer(&parsed.host.addr))
        config_fail(checker->error, uri->line, "%s has no address that a server can have",
                    uri->text);
    unique(checker, uri->line, g_strdup_printf("server %s of trunk %s", key, trunk->name.text));
    if (line)
        config_fail(checker->error, uri->line,
                    "%s is also a server on line %d, and only one of the two trunks is trusted",
                    uri->text, *line);
    if (!trunk->sources)
        g_hash_table_replace(checker->seen, g_strdup_printf("%s trusted %d", key, trunk->trusted),
                             g_memdup2(&uri->line, sizeof(uri->line)));
}

static void check_trunk(struct checker *checker, const struct config_trunk *trunk)
{
    const struct setting *name = &trunk->name;
    bool has_weight = false;

    /* `from` takes either an interface's or a trunk's. */
    unique(checker, name->line, g_strdup_printf("the name %s", name->text));
    for (guint i = 0; i < trunk->servers->len; i++) {
        const struct config_server *server = ITEM(trunk->servers, struct config_server, i);
        check_trunk_server(checker, trunk, &server->uri);
        has_weight |= server->weight != 0;
    }
    if (!has_weight)
        config_fail(checker->error, name->line,
                    "every server of trunk %s has weight 0, so none has a share of its calls",
                    name->text);
    if (trunk->probe && trunk->probe < SHORTEST_PROBE_MS)
        config_fail(checker->error, name->line, "probe must be at least %d ms, or 0 for none",
                    SHORTEST_PROBE_MS);
    check_sources(checker, trunk->sources);
    check_egress(checker, &trunk->egress, name->line);
}

static void check_path(struct checker *checker, const struct setting *path)
{
    const struct config *config = checker->config;
    g_autofree char *far_end = name_read(str_of(path->text));
    g_autofree char *own = name_read(str_of(config->node.uri.text));

    if (!own)
        config_fail(checker->error, path->line,
                    "path is for an Admission Manager, so it needs `node` with `role: am`");
    else if (name_equal(far_end, own))
        config_fail(checker->error, path->line,
                    "path names this node; give the Admission Manager at the far end");
}

static void check_route(struct checker *checker, const struct config_route *route)
{
    const char *prefix = route->prefix.text ? route->prefix.text : "";
    const char *from = route->from.text ? route->from.text : "";
    int line = route->match.line;

    unique(checker, line,
           g_strconcat("a route for ", route->match.text, *prefix ? " with prefix " : "", prefix,
                       *from ? " from " : "", from, NULL));
    check_egress(checker, &route->egress, line);
    if (!route->to.text == !route->trunk.text)
        config_fail(checker->error, line,
                    route->to.text ? "a route takes `to` or `trunk`, not both"
                                   : "to is missing from this route; it needs `to` or `trunk`");
    if (route->trunk.text && !config_trunk_number(checker->config, route->trunk.text))
        config_fail(checker->error, route->trunk.line, "trunk \"%s\" is not among `trunks`",
                    route->trunk.text);
    if (*from && !config_interface_number(checker->config, from) &&
        !config_trunk_number(checker->config, from))
        config_fail(checker->error, route->from.line,
                    "from \"%s\" is not among `interfaces` or `trunks`", from);
    if (route->path.text)
        check_path(checker, &route->path);
    if (route->strip > strlen(prefix))
        config_fail(checker->error, line, "strip is %u, which is longer than the prefix \"%s\"",
                    route->strip, prefix);
    if (!*prefix && (*from || route->prepend.text || route->open || route->trunk.text) &&
        config_serves(checker->config, route->match.text))
        config_fail(checker->error, line, "%s is among `domains`, so a route for it needs a prefix",
                    route->match.text);
}

static void check_sections(struct checker *checker)
{
    const struct config *config = checker->config;
    size_t eal_bytes = 1;

    needs(checker, &config->css.url, &config->css.listen, "css has a url and no listen");
    needs(checker, &config->css.certificate, &config->css.key, "css has a certificate and no key");
    needs(checker, &config->css.key, &config->css.certificate, "css has a key and no certificate");
    needs(checker, &config->tls.certificate, &config->tls.key, "tls has a certificate and no key");
    needs(checker, &config->tls.key, &config->tls.certificate, "tls has a key and no certificate");
    if (config->css.certificate.text && config->css.url.text &&
        !g_str_has_prefix(config->css.url.text, "https:"))
        config_fail(checker->error, config->css.url.line,
                    "css has a certificate, so its url must be https");

    struct endpoint listen;
    if (config->css.listen.text && parse_endpoint(config->css.listen.text, 0, &listen) &&
        !ip_is_peer(&listen.addr))
        needs(checker, &config->css.listen, &config->css.url,
              "css needs a url, since phones cannot reach this address");
    for (guint i = 0; i < config->eal_args->len; i++)
        if ((eal_bytes += strlen(TEXT_AT(config->eal_args, i)) + 1) >
            sizeof(((struct api_setup *)0)->eal_args))
            config_fail(checker->error, ITEM(config->eal_args, struct setting, i)->line,
                        "eal-args are too long");
}

static void check_redis(struct checker *checker)
{
    const struct config *config = checker->config;
    const struct setting *given[] = {&config->redis.master, &config->redis.user,
                                     &config->redis.password, &config->redis.sentinel_password};
    const struct setting none = {0};
    const struct setting *sentinel =
        config->redis.sentinels->len ? ITEM(config->redis.sentinels, struct setting, 0) : &none;

    if (sentinel->text && config->redis.server.text)
        config_fail(checker->error, sentinel->line, "redis takes a server or sentinels, not both");
    needs(checker, sentinel, &config->redis.master,
          "redis has sentinels, and needs the name of their master");
    needs(checker, &config->redis.master, sentinel, "redis has a master and no sentinels");
    needs(checker, &config->redis.user, &config->redis.password,
          "redis has a user and no password");
    for (size_t i = 0; i < ARRAY_SIZE(given) && !sentinel->text; i++)
        needs(checker, given[i], &config->redis.server, "redis needs a server or sentinels");
}

static void check_node(struct checker *checker)
{
    const struct config *config = checker->config;
    g_autofree char *own = name_read(str_of(config->node.uri.text));

    needs(checker, &config->cops.listen, &config->node.uri,
          "cops is for a management node, and `node` is missing");
    if (own && !config_trusts_any(config))
        config_fail(checker->error, config->node.uri.line,
                    "a management node speaks only on trusted interfaces, and none is");
    for (guint i = 0; i < config->tunnels->len; i++) {
        const struct setting *to = &ITEM(config->tunnels, struct config_tunnel, i)->to;
        g_autofree char *name = name_read(str_of(to->text));
        if (name_equal(name, own))
            config_fail(checker->error, to->line, "a tunnel cannot lead to this node itself");
    }
    for (guint i = 0; i < config->peers->len; i++) {
        const struct setting *uri = &ITEM(config->peers, struct config_peer, i)->uri;
        unique(checker, uri->line, g_strdup_printf("peer %s", uri->text));
    }
    for (guint i = 0; i < config->cops.keys->len; i++) {
        const struct config_cops_key *key = ITEM(config->cops.keys, struct config_cops_key, i);
        unique(checker, key->secret.line, g_strdup_printf("key %u", key->id));
    }
}

void config_check(const struct config *config, struct config_error *error)
{
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    struct checker checker = {config, error, seen};

    for (guint i = 0; i < config->interfaces->len; i++)
        check_interface(&checker, INTERFACE(config, i));
    for (guint i = 0; i < config->bonds->len; i++)
        check_bond(&checker, ITEM(config->bonds, struct config_bond, i));
    for (guint i = 0; i < config->tunnels->len; i++) {
        const struct setting *name = &ITEM(config->tunnels, struct config_tunnel, i)->name;
        unique(&checker, name->line, g_strdup_printf("tunnel %s", name->text));
    }
    for (guint i = 0; i < config->trunks->len; i++)
        check_trunk(&checker, TRUNK_AT(config, i));
    for (guint i = 0; i < config->routes->len; i++)
        check_route(&checker, ITEM(config->routes, struct config_route, i));
    check_sections(&checker);
    check_redis(&checker);
    check_node(&checker);
}

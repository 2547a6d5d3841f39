#include "control/config/slips_routes.h"

#include "control/base/text.h"

/* There may be a million routes, so nothing here walks a long list for each. */
struct review {
    struct warnings *warnings;
    GHashTable *domains;
    GHashTable *hops; /* the URIs that have been looked at */
};

static bool any_covers(const GArray *prefixes, const struct ip_addr *addr)
{
    struct prefix prefix;

    for (guint i = 0; i < prefixes->len; i++)
        if (parse_prefix(TEXT_AT(prefixes, i), &prefix) &&
            ip_in_prefix(addr, &prefix.addr, prefix.length))
            return true;
    return false;
}

/* True also where the file does not tell: with no addresses, another program sets the subnets. */
static bool may_reach(const struct config_interface *interface, const struct ip_addr *addr)
{
    bool found = !interface->addresses->len || any_covers(interface->addresses, addr);
    struct prefix way;

    for (guint i = 0; !found && i < interface->gateways->len; i++)
        found = ip_parse(str_of(TEXT_AT(interface->gateways, i)), &way.addr) &&
                ip_is_v4(&way.addr) == ip_is_v4(addr);
    for (guint i = 0; !found && i < interface->ip_routes->len; i++)
        found =
            parse_prefix(ITEM(interface->ip_routes, struct config_ip_route, i)->to.text, &way) &&
            ip_in_prefix(addr, &way.addr, way.length);
    return found;
}

static void look_at_way(struct warnings *warnings, const struct setting *hop,
                        const struct ip_addr *addr)
{
    for (guint i = 0; i < warnings->config->interfaces->len; i++)
        if (may_reach(INTERFACE(warnings->config, i), addr))
            return;
    warn_at(warnings, hop->line,
            "%s is on no interface's subnet, and no `gateways` or `ip-routes` lead there; the "
            "machine's own routes are not used for SIP",
            hop->text);
}

static bool is_own_name(const struct review *review, const char *name)
{
    const GArray *aliases = review->warnings->config->aliases;
    bool found = g_hash_table_contains(review->domains, name);

    for (guint i = 0; !found && i < aliases->len; i++)
        found = strcmp(TEXT_AT(aliases, i), name) == 0;
    return found;
}

static bool is_this_node(const struct review *review, const struct sip_uri *uri)
{
    const struct config *config = review->warnings->config;
    enum sip_transport transport = sip_uri_transport(uri) == SIP_TLS ? SIP_TLS : SIP_UDP;
    uint16_t port = uri->host.port ? uri->host.port : sip_default_port(transport);
    g_autofree char *name = canonical_host(&uri->host);
    bool own = is_own_name(review, name) ||
               (uri->host.numeric && config_has_address(config, &uri->host.addr));

    for (guint i = 0; i < config->interfaces->len; i++) {
        const char *advertise = INTERFACE(config, i)->advertise.text;
        uint16_t listened = config_port(config, i, transport);
        struct sip_host outside;
        if (own && port == listened)
            return true;
        if (advertise && parse_host(advertise, &outside) && str_eq(outside.text, str_of(name)) &&
            port == (outside.port && transport != SIP_TLS ? outside.port : listened))
            return true;
    }
    return false;
}

static void look_at_hop(struct review *review, const struct setting *hop)
{
    struct warnings *warnings = review->warnings;
    struct sip_uri uri;

    if (!hop->text || !g_hash_table_add(review->hops, hop->text) ||
        !sip_parse_uri(str_of(hop->text), &uri))
        return;
    uri.host = sip_uri_next_host(&uri);
    if (is_this_node(review, &uri))
        warn_at(warnings, hop->line, "%s is this node itself; give the next server", hop->text);
    else if (uri.host.numeric && config_has_address(warnings->config, &uri.host.addr))
        warn_at(warnings, hop->line,
                "%s is at an address of this node, and no port there can be a next hop; give the "
                "server an address of its own",
                hop->text);
    else if (uri.host.numeric ? !ip_is_peer(&uri.host.addr)
                              : str_eq_nocase(uri.host.text, STR("localhost")))
        warn_at(warnings, hop->line,
                "%s cannot be reached: SIP leaves only by `interfaces`, to a unicast address that "
                "is not loopback",
                hop->text);
    else if (uri.host.numeric)
        look_at_way(warnings, hop, &uri.host.addr);
    if (uri.host.port == SIP_TLS_PORT && sip_uri_transport(&uri) == SIP_TRANSPORT_UNSTATED)
        warn_at(warnings, hop->line,
                "%s has the port of TLS and is reached over UDP; add ;transport=tls, or "
                ";transport=udp if that is meant",
                hop->text);
}

/* Digits, or a pattern of them as Asterisk writes it. RFC 1123 §2.1: no name is all digits. */
static bool is_number(const char *match)
{
    struct ip_addr addr;

    return !match[strspn(match, *match == '_' ? "_0123456789xzn.-" : "0123456789.-")] &&
           !ip_parse(str_of(match), &addr);
}

static void look_at_match(const struct review *review, const struct config_route *route)
{
    static const char *const catch_alls[] = {"all", "any", "default", NULL};
    const struct setting *match = &route->match;

    if (is_number(match->text))
        warn_at(review->warnings, match->line,
                "match is the Request-URI's host, and %s is none; for a number, give its first "
                "digits as `prefix`, with a domain or \"*\" as `match`",
                match->text);
    else if (g_strv_contains(catch_alls, match->text))
        warn_at(review->warnings, match->line,
                "this route matches only a host called %s; write \"*\" for any host", match->text);
    else if (!route->prefix.text && g_hash_table_contains(review->domains, match->text))
        warn_at(review->warnings, match->line,
                "this route never matches: %s is among `domains`, so sipweir is its registrar. "
                "Take it out of `domains`, or give the route a `prefix`",
                match->text);
}

void slips_find_in_routes(struct warnings *warnings)
{
    const struct config *config = warnings->config;
    g_autoptr(GHashTable) domains = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GHashTable) hops = g_hash_table_new(g_str_hash, g_str_equal);
    struct review review = {warnings, domains, hops};

    for (guint i = 0; i < config->domains->len; i++)
        g_hash_table_add(domains, TEXT_AT(config->domains, i));
    for (guint i = 0; i < config->trunks->len; i++)
        for (guint k = 0; k < TRUNK_AT(config, i)->servers->len; k++)
            look_at_hop(&review, &ITEM(TRUNK_AT(config, i)->servers, struct config_server, k)->uri);
    for (guint i = 0; i < config->routes->len; i++) {
        const struct config_route *route = ITEM(config->routes, struct config_route, i);
        look_at_match(&review, route);
        look_at_hop(&review, &route->to);
        if (route->path.text && !config->node.admits)
            warn_at(warnings, route->path.line,
                    "path reserves nothing at a Connection Manager; it needs `role: am`");
    }
    look_at_hop(&review, &config->css.outside);
}

#include "control/config/slips_addresses.h"

#include <ifaddrs.h>

static bool machine_has(const struct ip_addr *addr)
{
    struct ifaddrs *list = NULL;
    bool found = getifaddrs(&list) != 0; /* what cannot be told is not warned of */

    for (const struct ifaddrs *one = list; one && !found; one = one->ifa_next) {
        int family = one->ifa_addr ? one->ifa_addr->sa_family : AF_UNSPEC;
        if (family == AF_INET || family == AF_INET6) {
            struct endpoint own = endpoint_of(one->ifa_addr);
            found = ip_eq(&own.addr, addr);
        }
    }
    if (list)
        freeifaddrs(list);
    return found;
}

/* The socket binds to any address, for one that keepalived is yet to bring. */
static void look_at_listener(struct warnings *warnings, const char *key,
                             const struct setting *listen)
{
    char text[IP_TEXT_SIZE];
    struct endpoint at;

    if (listen->text && parse_endpoint(listen->text, COPS_PORT, &at) && ip_is_peer(&at.addr) &&
        !config_has_address(warnings->config, &at.addr) && !machine_has(&at.addr))
        warn_at(warnings, listen->line,
                "%s is on %s, which neither `interfaces` nor this machine has, so nobody can "
                "connect to it",
                key, ip_format(&at.addr, text).p);
}

/* RFC 3021: a /31 has neither a network nor a broadcast address. */
static void look_at_address(struct warnings *warnings, const struct setting *address)
{
    struct prefix own;

    if (!parse_prefix(address->text, &own) || !ip_is_v4(&own.addr) || own.length > 30)
        return;
    uint32_t mask = UINT32_MAX >> own.length;
    uint32_t host = be32toh((uint32_t)load_bytes(ip_wire(&own.addr), 4)) & mask;
    if (host == 0 || host == mask)
        warn_at(warnings, address->line,
                "%s is the subnet's %s address; give the node's own address in it", address->text,
                host ? "broadcast" : "network");
}

static void look_at_gateway(struct warnings *warnings, const struct setting *gateway)
{
    struct ip_addr addr;

    if (ip_parse(str_of(gateway->text), &addr) && config_has_address(warnings->config, &addr))
        warn_at(warnings, gateway->line, "the gateway %s is this node itself; give the router",
                gateway->text);
}

static void look_at_interface(struct warnings *warnings, const struct config_interface *interface)
{
    if (!interface->addresses->len && !interface->floating->len)
        warn_at(warnings, interface->name.line,
                "interface %s has no addresses, and does not take over its device's; it serves no "
                "SIP until it is given one",
                interface->name.text);
    for (guint i = 0; i < interface->addresses->len; i++)
        look_at_address(warnings, ITEM(interface->addresses, struct setting, i));
    for (guint i = 0; i < interface->gateways->len; i++)
        look_at_gateway(warnings, ITEM(interface->gateways, struct setting, i));
    for (guint i = 0; i < interface->ip_routes->len; i++)
        look_at_gateway(warnings, &ITEM(interface->ip_routes, struct config_ip_route, i)->via);
}

void slips_find_in_addresses(struct warnings *warnings)
{
    const struct config *config = warnings->config;

    for (guint i = 0; i < config->interfaces->len; i++)
        look_at_interface(warnings, INTERFACE(config, i));
    look_at_listener(warnings, "css.listen", &config->css.listen);
    look_at_listener(warnings, "cops.listen", &config->cops.listen);
    look_at_listener(warnings, "metrics.listen", &config->metrics.listen);
}

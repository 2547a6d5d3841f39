#include "control/config/slips.h"

#include <unistd.h>

#include "control/config/certificates.h"
#include "control/config/slips_addresses.h"
#include "control/config/slips_routes.h"

static void look_at_workers(struct warnings *warnings)
{
    const struct config *config = warnings->config;
    long cpus = sysconf(_SC_NPROCESSORS_CONF);

    for (guint i = 0; i < config->workers->len; i++) {
        uint32_t cpu = *ITEM(config->workers, uint32_t, i);
        unsigned earlier = 0;
        for (guint k = 0; k < i; k++)
            earlier += *ITEM(config->workers, uint32_t, k) == cpu;
        if (config->workers_is_bare)
            warn_at(warnings, config->workers_line,
                    "workers is a list of CPUs, not a count: this is one worker, on CPU %u. Write "
                    "[%u] if that is meant, or a CPU for each worker, such as [1, 2]",
                    cpu, cpu);
        if (!earlier && cpus > 0 && cpu >= cpus)
            warn_at(warnings, config->workers_line,
                    "workers names CPU %u, and this machine's are 0 to %ld; it can start only "
                    "on a larger machine",
                    cpu, cpus - 1);
        if (earlier == 1)
            warn_at(warnings, config->workers_line,
                    "workers names CPU %u more than once; workers that share a CPU are no faster "
                    "than one",
                    cpu);
    }
}

/* `charged` has a flag for each tunnel's number. `line` stands in where `oversize` has none. */
static void look_at_egress(struct warnings *warnings, const struct config_egress *egress, int line,
                           bool *charged)
{
    const struct config *config = warnings->config;

    charged[config_tunnel_number(config, egress->tunnel.text)] = true;
    if (config->css.listen.text || config->css.outside.text)
        return;
    for (guint i = 0; egress->oversize && i < egress->oversize->len; i++)
        if (*ITEM(egress->oversize, uint32_t, i) + 1 == SIP_REMEDY_INDIRECT)
            warn_at(warnings, egress->oversize_line ? egress->oversize_line : line,
                    "oversize lists indirect, which does nothing without a place to store bodies; "
                    "set css.listen or css.outside");
}

static void look_at_tunnel(struct warnings *warnings, const struct config_tunnel *tunnel,
                           bool charged)
{
    if (warnings->config->node.uri.text)
        return;
    if (tunnel->to.text)
        warn_at(warnings, tunnel->to.line,
                "a tunnel's `to` is only for a management node, and `node` is missing");
    if (!charged)
        warn_at(warnings, tunnel->name.line,
                "no route, trunk or interface has `tunnel: %s`, so it limits no call",
                tunnel->name.text);
}

static void look_at_egresses(struct warnings *warnings)
{
    const struct config *config = warnings->config;
    g_autofree bool *charged = g_new0(bool, config->tunnels->len + 1);

    for (guint i = 0; i < config->interfaces->len; i++)
        look_at_egress(warnings, &INTERFACE(config, i)->egress, 0, charged);
    for (guint i = 0; i < config->trunks->len; i++)
        look_at_egress(warnings, &TRUNK_AT(config, i)->egress, 0, charged);
    for (guint i = 0; i < config->routes->len; i++) {
        const struct config_route *route = ITEM(config->routes, struct config_route, i);
        look_at_egress(warnings, &route->egress, route->match.line, charged);
    }
    for (guint i = 0; i < config->tunnels->len; i++)
        look_at_tunnel(warnings, ITEM(config->tunnels, struct config_tunnel, i), charged[i + 1]);
}

static void look_at_tls(struct warnings *warnings)
{
    const struct config *config = warnings->config;

    if (config->css.certificate.text && !config->css.listen.text)
        warn_at(warnings, config->css.certificate.line,
                "css has a certificate and no listen, so this node serves nothing with it");
    if (config->tls.certificate.text)
        return;
    for (guint i = 0; i < config->interfaces->len; i++)
        if (INTERFACE(config, i)->tls_port_line)
            warn_at(warnings, INTERFACE(config, i)->tls_port_line,
                    "nothing listens on tls-port without tls.certificate and tls.key");
    if (config->tls.verify_clients)
        warn_at(warnings, config->tls.verify_clients_line,
                "no client can connect over TLS without tls.certificate and tls.key");
}

static void look_at_sections(struct warnings *warnings)
{
    const struct config *config = warnings->config;

    if (!config_trusts_any(config) && !config->routes->len && !config->domains->len)
        warn_at(warnings, INTERFACE(config, 0)->name.line,
                "no interface is trusted and there are no routes or domains, so every call gets "
                "403; add a route, or `trusted: true` on the side of your own servers");
    if (config->registrar.min_expires > config->registrar.max_expires)
        warn_at(warnings, config->registrar.min_expires_line,
                "min-expires is more than max-expires, which is %u s",
                config->registrar.max_expires);
    if (config->peers->len && !config->node.uri.text)
        warn_at(warnings, ITEM(config->peers, struct config_peer, 0)->uri.line,
                "peers is only for a management node, and `node` is missing; SIP servers go under "
                "`trunks`");
}

void slips_find(struct warnings *warnings)
{
    look_at_workers(warnings);
    slips_find_in_addresses(warnings);
    slips_find_in_routes(warnings);
    look_at_egresses(warnings);
    look_at_tls(warnings);
    certificates_look_at_dates(warnings);
    look_at_sections(warnings);
}

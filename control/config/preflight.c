#include "control/config/preflight.h"

#include <errno.h>
#include <sys/stat.h>

#include "control/config/certificates.h"
#include "dataplane/sip/isa.h"

struct listener {
    const char *key;
    const struct setting *given;
    struct endpoint at;
};

/* Whether a socket that listens on `wide` takes `other` too. */
static bool covers(const struct ip_addr *wide, const struct ip_addr *other)
{
    return !ip_is_set(wide) || ip_eq(wide, other) || (ip_eq(wide, &IP_V4_ANY) && ip_is_v4(other));
}

/* SIP listens on every address, so the kernel gives its port to no other socket. */
static void check_against_sip(const struct config *config, const struct listener *listener,
                              struct config_error *error)
{
    for (guint i = 0; i < config->interfaces->len; i++)
        if (listener->at.port == config_port(config, i, SIP_TCP) ||
            (config->tls.certificate.text && listener->at.port == config_port(config, i, SIP_TLS)))
            config_fail(error, listener->given->line,
                        "%s has port %u, on which interface %s takes SIP", listener->key,
                        listener->at.port, INTERFACE(config, i)->name.text);
}

static void check_listeners(const struct config *config, struct config_error *error)
{
    struct listener all[] = {{"css.listen", &config->css.listen},
                             {"cops.listen", &config->cops.listen},
                             {"metrics.listen", &config->metrics.listen}};

    for (struct listener *one = all; one < all + ARRAY_SIZE(all); one++) {
        if (!one->given->text || !parse_endpoint(one->given->text, COPS_PORT, &one->at))
            continue;
        check_against_sip(config, one, error);
        for (const struct listener *other = all; other < one; other++)
            if (one->at.port == other->at.port &&
                (covers(&one->at.addr, &other->at.addr) || covers(&other->at.addr, &one->at.addr)))
                config_fail(error, one->given->line, "%s has port %u, as %s on line %d does",
                            one->key, one->at.port, other->key, other->given->line);
    }
}

/* One that is missing is made. Its owner is not judged: the service may run as another user. */
static void check_directory(const struct setting *dir, struct config_error *error)
{
    struct stat status;

    if (stat(dir->text, &status) == 0 ? !S_ISDIR(status.st_mode) : errno == ENOTDIR)
        config_fail(error, dir->line, "cannot use %s: %s", dir->text, g_strerror(ENOTDIR));
}

static void check_ip_route(const struct config_ip_route *route, struct config_error *error)
{
    struct ip_addr via;
    struct prefix to;

    parse_prefix(route->to.text, &to);
    ip_parse(str_of(route->via.text), &via);
    if (ip_is_v4(&to.addr) != ip_is_v4(&via))
        config_fail(error, route->via.line, "%s and %s must both be IPv4, or both IPv6",
                    route->to.text, route->via.text);

    /* Linux clears these bits of an IPv6 prefix, and refuses an IPv4 one that has any. */
    struct ip_addr network = prefix_network(&to);
    char text[IP_TEXT_SIZE];
    if (ip_is_v4(&to.addr) && !ip_eq(&network, &to.addr))
        config_fail(error, route->to.line, "%s has bits set beyond its length; write %s/%u",
                    route->to.text, ip_format(&network, text).p, to.length);
}

static void check_interface(const struct config_interface *interface, struct config_error *error)
{
    g_autofree char *link = g_build_filename("/sys/class/net", interface->name.text, NULL);
    g_autofree char *tap = g_build_filename(link, "tun_flags", NULL);

    if (g_file_test(link, G_FILE_TEST_IS_DIR) && !g_file_test(tap, G_FILE_TEST_EXISTS))
        config_fail(error, interface->name.line,
                    "this machine already has an interface %s; the name is that of a new TAP "
                    "interface",
                    interface->name.text);
    for (guint i = 0; i < interface->ip_routes->len; i++)
        check_ip_route(ITEM(interface->ip_routes, struct config_ip_route, i), error);
}

bool config_preflight(const struct config *config, char **error)
{
    struct config_error found = {0};

    check_directory(&config->run_dir, &found);
    check_directory(&config->state_dir, &found);
    if (config->vector < ISA_COUNT && !isa_supported(config->vector))
        config_fail(&found, config->vector_line,
                    "this CPU lacks the instructions that `vector` names");
    for (guint i = 0; i < config->interfaces->len; i++)
        check_interface(INTERFACE(config, i), &found);
    check_listeners(config, &found);
    certificates_check(config, &found);

    g_autofree char *cause = found.cause;
    if (cause)
        *error = config_locate(config, found.line, cause);
    return !cause;
}

#include "control/config/config.h"

#include "control/config/check.h"
#include "control/config/reader.h"
#include "control/config/routes_file.h"
#include "dataplane/api/pools.h"

uint16_t config_tunnel_number(const struct config *config, const char *name)
{
    for (guint i = 0; name && i < config->tunnels->len; i++)
        if (strcmp(ITEM(config->tunnels, struct config_tunnel, i)->name.text, name) == 0)
            return (uint16_t)(i + 1);
    return API_NO_TUNNEL;
}

uint8_t config_interface_number(const struct config *config, const char *name)
{
    for (guint i = 0; name && i < config->interfaces->len; i++)
        if (strcmp(INTERFACE(config, i)->name.text, name) == 0)
            return (uint8_t)(i + 1);
    return 0;
}

uint16_t config_trunk_number(const struct config *config, const char *name)
{
    const struct config_trunk *trunk =
        name ? g_hash_table_lookup(config->trunks_by_name, name) : NULL;
    return trunk ? (uint16_t)(trunk - TRUNK_AT(config, 0) + 1) : API_NO_TRUNK;
}

const struct config_bond *config_bond(const struct config *config, const char *name)
{
    for (guint i = 0; i < config->bonds->len; i++)
        if (strcmp(ITEM(config->bonds, struct config_bond, i)->name.text, name) == 0)
            return ITEM(config->bonds, struct config_bond, i);
    return NULL;
}

char *config_server_key(const char *uri)
{
    struct api_name name = {0};
    struct sip_uri parsed;
    struct sip_flow flow;

    sip_parse_uri(str_of(uri), &parsed);
    api_name_of(&parsed, &name);
    if (sip_uri_flow(&parsed, SIP_UDP, &flow))
        name.port = flow.port;
    if (name.port && name.transport == SIP_TRANSPORT_UNSTATED)
        name.transport = SIP_UDP;
    g_autofree char *port = name.port ? g_strdup_printf(":%u", name.port) : g_strdup("");
    return g_strconcat(name.host, port, name.transport <= SIP_TLS ? "/" : NULL,
                       sip_transport_name(name.transport % SIP_TRANSPORT_OTHER).p, NULL);
}

bool config_serves(const struct config *config, const char *canonical_domain)
{
    for (guint i = 0; i < config->domains->len; i++)
        if (strcmp(TEXT_AT(config->domains, i), canonical_domain) == 0)
            return true;
    return false;
}

bool config_trusts_any(const struct config *config)
{
    bool trusts = false;

    for (guint i = 0; i < config->interfaces->len; i++)
        trusts |= INTERFACE(config, i)->trusted;
    for (guint i = 0; i < config->trunks->len; i++)
        trusts |= TRUNK_AT(config, i)->trusted;
    return trusts;
}

bool config_has_address(const struct config *config, const struct ip_addr *addr)
{
    struct prefix own;

    for (guint i = 0; i < config->interfaces->len; i++)
        for (guint k = 0; k < INTERFACE(config, i)->addresses->len; k++)
            if (parse_prefix(TEXT_AT(INTERFACE(config, i)->addresses, k), &own) &&
                ip_eq(&own.addr, addr))
                return true;
    return config_floats(config, addr);
}

bool config_floats(const struct config *config, const struct ip_addr *addr)
{
    struct ip_addr floating;

    for (guint i = 0; i < config->interfaces->len; i++)
        for (guint k = 0; k < INTERFACE(config, i)->floating->len; k++)
            if (ip_parse(str_of(TEXT_AT(INTERFACE(config, i)->floating, k)), &floating) &&
                ip_eq(&floating, addr))
                return true;
    return false;
}

bool config_first_floating(const struct config *config, struct ip_addr *addr)
{
    for (guint i = 0; i < config->interfaces->len; i++)
        if (INTERFACE(config, i)->floating->len)
            return ip_parse(str_of(TEXT_AT(INTERFACE(config, i)->floating, 0)), addr);
    return false;
}

char *config_owner(const struct config *config)
{
    char text[IP_TEXT_SIZE];
    struct prefix own;
    bool found = config_first_floating(config, &own.addr);

    for (guint i = 0; !found && i < config->interfaces->len; i++)
        found = INTERFACE(config, i)->addresses->len &&
                parse_prefix(TEXT_AT(INTERFACE(config, i)->addresses, 0), &own);
    return g_strdup(found ? ip_format(&own.addr, text).p : g_get_host_name());
}

/* A relative path counts from the file, so that it means the same wherever sipweir is started. */
static void anchor_paths(struct config *config)
{
    struct setting *paths[] = {&config->run_dir, &config->state_dir,       &config->css.certificate,
                               &config->css.key, &config->tls.certificate, &config->tls.key,
                               &config->tls.ca,  &config->routes_file};
    g_autofree char *file = g_canonicalize_filename(config->file, NULL);
    g_autofree char *dir = g_path_get_dirname(file);

    for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
        g_autofree char *given = paths[i]->text;
        paths[i]->text = given ? g_canonicalize_filename(given, dir) : NULL;
    }
}

char *config_locate(const struct config *config, int line, const char *text)
{
    const char *file = line < 0 ? config->routes_file.text : config->file;

    return line ? g_strdup_printf("%s:%d: %s", file, abs(line), text)
                : g_strdup_printf("%s: %s", file, text);
}

struct config *config_load(const char *file, char **error)
{
    struct config *config = g_new0(struct config, 1);
    struct config_error found = {0};

    config->file = g_strdup(file);
    config->trunks_by_name = g_hash_table_new(g_str_hash, g_str_equal);
    if (schema_read(file, &config_schema, config, &found)) {
        anchor_paths(config);
        for (guint i = 0; i < config->trunks->len; i++)
            g_hash_table_insert(config->trunks_by_name, TRUNK_AT(config, i)->name.text,
                                TRUNK_AT(config, i));
        if (routes_file_read(config, &found))
            config_check(config, &found);
    }
    if (found.cause) {
        *error = config_locate(config, found.line, found.cause);
        g_free(found.cause);
        config_free(config);
        return NULL;
    }
    for (guint i = 0; i < config->tunnels->len; i++) {
        struct config_tunnel *tunnel = ITEM(config->tunnels, struct config_tunnel, i);
        tunnel->file_capacity = tunnel->capacity;
    }
    if (config->css.listen.text && !config->css.url.text)
        config->css.url.text = g_strdup_printf(
            "http%s://%s", config->css.certificate.text ? "s" : "", config->css.listen.text);
    return config;
}

void config_free(struct config *config)
{
    schema_clear(&config_schema, config);
    g_hash_table_unref(config->trunks_by_name);
    g_free(config->file);
    g_free(config);
}

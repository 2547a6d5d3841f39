/* The configuration file, read and checked. docs/configuration.md describes each key. */
#pragma once

#include <glib.h>

#include "control/base/socket.h"
#include "dataplane/api/settings.h"

#define COPS_PORT 3288

/* A string, and the line that it stood on. `text` is NULL if it was not given. A line of
 * `routes-file` is negative. */
struct setting {
    char *text;
    int line;
};

struct prefix {
    struct ip_addr addr;
    unsigned length;
};

/* Its length among all 128 bits, as the dataplane has it. */
static inline uint8_t prefix_bits(const struct prefix *prefix)
{
    return (uint8_t)(prefix->length + 128 - 8 * ip_wire_size(&prefix->addr));
}

/* Its address, with the bits beyond its length cleared. */
static inline struct ip_addr prefix_network(const struct prefix *prefix)
{
    struct ip_addr network = prefix->addr;

    for (size_t bit = prefix_bits(prefix); bit < 128; bit++)
        network.bytes[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
    return network;
}

struct config_egress {
    uint32_t max_size;
    int oversize_line; /* as each other `_line`, 0 unless the key is in the YAML file */
    GArray *oversize;  /* uint32_t: a remedy, less one; NULL if not given */
    struct setting tunnel;
};

struct config_ip_route {
    struct setting to, via;
};

struct config_neighbour {
    struct setting address, mac;
};

/* Each list is a GArray, of `struct setting` unless it says otherwise. */
struct config_interface {
    struct setting name, device, advertise;
    GArray *addresses, *floating, *gateways;
    GArray *ip_routes;  /* config_ip_route */
    GArray *neighbours; /* config_neighbour */
    GArray *vlan;       /* uint32_t */
    GArray *allow, *deny;
    uint32_t port, tls_port, mtu, source_rate;
    int tls_port_line;
    struct config_egress egress;
    uint32_t fragment_responses, asserts_identity, nat_keepalive;
    bool trusted, congestion_managed, authenticate, spread;
};

struct config_bond {
    struct setting name;
    uint32_t is_lacp; /* `mode: lacp` */
    GArray *members;
};

struct config_route {
    struct setting match, to, trunk, prefix, prepend, from, path;
    uint32_t strip;
    struct config_egress egress;
    bool external_body, open;
};

struct config_server {
    struct setting uri;
    uint32_t priority, weight;
};

struct config_trunk {
    struct setting name;
    GArray *servers; /* config_server */
    GArray *sources; /* NULL for the servers' own addresses */
    uint32_t probe;  /* milliseconds */
    struct config_egress egress;
    bool trusted, retry, wildcard_certificate, external_body;
};

struct config_tunnel {
    struct setting name, to;
    uint32_t capacity, max_call_rate, max_source_rate;
    uint32_t peak, max_burst, latency, resource_class;
    /* Not from the file: see tunnels/edits.h. */
    uint32_t file_capacity;
    bool added, down;
};

struct config_peer {
    struct setting uri, address, lsr;
};

struct config_cops_key {
    uint32_t id;
    struct setting secret;
};

struct config {
    char *file;
    struct setting run_dir, state_dir;
    GArray *workers;         /* uint32_t */
    uint32_t stream_threads; /* 0 if it is not given */
    int workers_line, vector_line;
    bool workers_is_bare; /* one number, with no brackets */
    bool busy_poll;
    uint32_t vector; /* enum isa */
    GArray *eal_args;
    GArray *bonds;      /* config_bond */
    GArray *interfaces; /* config_interface */
    GArray *domains, *aliases;
    GArray *trunks; /* config_trunk */
    GHashTable *trunks_by_name;
    struct setting routes_file;
    GArray *routes;  /* config_route; those of `routes_file` too */
    GArray *tunnels; /* config_tunnel */
    struct {
        uint32_t open;      /* `auth: none` */
        GArray *algorithms; /* uint32_t; empty if not given */
        uint32_t min_expires, default_expires, max_expires, max_contacts;
        int min_expires_line;
    } registrar;
    struct {
        struct setting listen, url, outside, certificate, key;
        uint32_t expiry;
        uint64_t quota, source_quota;
    } css;
    struct {
        struct setting certificate, key, ca;
        bool verify_clients;
        int verify_clients_line;
    } tls;
    struct {
        GArray *servers;
    } dns;
    struct {
        struct setting server, master, user, password, sentinel_password, prefix;
        GArray *sentinels;
    } redis;
    struct sdp_defaults default_rates;
    struct {
        uint32_t bindings, calls, fragments, kernel_rate, transactions, pacing_queue, connections,
            connections_per_source, learned_floor, trace_rate, reply_rate;
        uint64_t stream_buffers;
        uint64_t transaction_memory; /* 0 if it is not given */
    } limits;
    struct {
        uint32_t transaction, timer_c, longest_call, reassembly, path_mtu, learned_limit, connect,
            connection_idle, failover, server_down;
    } timers;
    struct {
        struct setting uri, lsr;
        uint32_t admits; /* `role: am` */
        uint32_t advert_interval, hold, session, fan_out, paths, max_hops;
    } node;
    struct {
        struct setting listen;
        GArray *keys; /* config_cops_key */
        uint32_t keep_alive;
    } cops;
    GArray *peers; /* config_peer */
    struct {
        struct setting listen;
    } metrics;
};

#define ITEM(list, type, index) (&g_array_index(list, type, index))
#define INTERFACE(config, index) ITEM((config)->interfaces, struct config_interface, index)
#define TRUNK_AT(config, index) ITEM((config)->trunks, struct config_trunk, index)
#define TEXT_AT(list, index) (ITEM(list, struct setting, index)->text)

/* NULL with "FILE:LINE: cause" in `*error`, which the caller frees. */
struct config *config_load(const char *file, char **error);
void config_free(struct config *config);
/* "FILE:LINE: text", for a setting's line. The caller frees it. */
char *config_locate(const struct config *config, int line, const char *text);
/* The number of the tunnel, from 1; or API_NO_TUNNEL. */
uint16_t config_tunnel_number(const struct config *config, const char *name);
/* From 1; 0 if there is none of that name, or the name is NULL. */
uint8_t config_interface_number(const struct config *config, const char *name);
uint16_t config_trunk_number(const struct config *config, const char *name);
/* NULL if no bond has that name. */
const struct config_bond *config_bond(const struct config *config, const char *name);
/* The same for each spelling of a server's URI, and with no space in it. The caller frees it. */
char *config_server_key(const char *uri);
bool config_serves(const struct config *config, const char *canonical_domain);
/* Whether any interface or trunk is trusted. */
bool config_trusts_any(const struct config *config);
/* Among the interfaces' `addresses` or `floating`. */
bool config_has_address(const struct config *config, const struct ip_addr *addr);
bool config_floats(const struct config *config, const struct ip_addr *addr);
/* The one that decides which node is active. False if there is none. */
bool config_first_floating(const struct config *config, struct ip_addr *addr);
/* The name under which tunnels are claimed and calls kept. Both nodes of a pair have the same. */
char *config_owner(const struct config *config);

static inline bool config_is_shared(const struct config *config)
{
    return config->redis.server.text || config->redis.sentinels->len;
}

static inline uint16_t config_port(const struct config *config, unsigned interface,
                                   enum sip_transport transport)
{
    const struct config_interface *given = INTERFACE(config, interface);
    return (uint16_t)(transport == SIP_TLS ? given->tls_port : given->port);
}

/* These read values that the configuration has already checked. */
bool parse_prefix(const char *text, struct prefix *prefix);
bool parse_endpoint(const char *text, uint16_t default_port, struct endpoint *endpoint);
bool parse_host(const char *text, struct sip_host *host);
bool parse_mac(const char *text, uint8_t mac[6]);

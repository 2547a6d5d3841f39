#include "control/config/schema.h"

#include "control/config/values.h"
#include "dataplane/api/channel.h"
#include "dataplane/api/run_dir.h"

/* OWNER names the structure that the fields being defined lie in. */
#define FIELD(name, member, ...)                                    \
    {                                                               \
        .key = name, .offset = offsetof(OWNER, member), __VA_ARGS__ \
    }
#define FIXED(name, member, ...) FIELD(name, member, .needs_restart = true, __VA_ARGS__)
#define LINE_IN(member) .line_offset = offsetof(OWNER, member)
#define TEXT(checker, longest) .type = FIELD_TEXT, .check = (checker), .max = (longest)
#define PATH TEXT(NULL, 2048)
#define FLAG .type = FIELD_FLAG
#define NUMBER(kind, least, most) \
    .type = FIELD_NUMBER, .unit = (kind), .min = (least), .max = (most)
#define COUNT(least, most) NUMBER(UNIT_NONE, least, most)
#define SECONDS NUMBER(UNIT_SECONDS, 1, 366 * 86400ULL)
#define RATE NUMBER(UNIT_KBITS, 1, SDP_MAX_RATE - 1)
#define STORAGE NUMBER(UNIT_BYTES, 1, 1ULL << 50)
#define CHOICE(...)                                        \
    .type = FIELD_CHOICE, .choices = (const char *const[]) \
    {                                                      \
        __VA_ARGS__, NULL                                  \
    }
#define MAP(list) .type = FIELD_MAP, .fields = (list)
#define LIST(of, most, ...)                                                                   \
    .type = FIELD_LIST, .item_size = sizeof(of), .max = (most), .item = &(const struct field) \
    {                                                                                         \
        __VA_ARGS__                                                                           \
    }
#define TEXTS(checker, most) LIST(struct setting, most, TEXT(checker, API_HOST_SIZE - 1))
#define EGRESS_FIELDS                                                                            \
    FIELD("max-size", egress.max_size, NUMBER(UNIT_BYTES, 128, 65527)),                          \
        FIELD("oversize", egress.oversize, .optional_list = true, LINE_IN(egress.oversize_line), \
              LIST(uint32_t, SIP_REMEDY_COUNT - 1,                                               \
                   CHOICE("compact", "tcp", "indirect", "fragment"))),                           \
        FIELD("tunnel", egress.tunnel, TEXT(NULL, API_NAME_SIZE - 1))

#define OWNER struct config_ip_route
static const struct field ip_route[] = {
    FIELD("to", to, TEXT(check_prefix, 64), .required = true),
    FIELD("via", via, TEXT(check_address, 64), .required = true),
    {0},
};
#undef OWNER

#define OWNER struct config_neighbour
static const struct field neighbour[] = {
    FIELD("address", address, TEXT(check_address, 64), .required = true),
    FIELD("mac", mac, TEXT(check_mac, 64), .required = true),
    {0},
};
#undef OWNER

#define OWNER struct config_bond
static const struct field bond[] = {
    FIELD("name", name, TEXT(check_interface_name, 15), .required = true),
    FIELD("mode", is_lacp, CHOICE("active-backup", "lacp")),
    FIELD("members", members, TEXTS(check_pci_address, API_MAX_BOND_MEMBERS), .min = 1,
          .required = true),
    {0},
};
#undef OWNER

#define OWNER struct config_interface
static const struct field interface[] = {
    FIXED("name", name, TEXT(check_interface_name, 15), .required = true),
    FIXED("device", device, TEXT(check_device, API_DEVICE_SIZE - 1), .required = true),
    FIXED("addresses", addresses, TEXTS(check_own_address, 64)),
    FIXED("floating", floating, TEXTS(check_floating, 16)),
    FIXED("gateways", gateways, TEXTS(check_address, 2)),
    FIXED("ip-routes", ip_routes, LIST(struct config_ip_route, 65536, MAP(ip_route))),
    FIXED("neighbours", neighbours, LIST(struct config_neighbour, 65536, MAP(neighbour))),
    FIXED("vlan", vlan, LIST(uint32_t, 2, COUNT(1, 4094))),
    FIXED("mtu", mtu, NUMBER(UNIT_BYTES, 576, 9216), .fallback = "1500"),
    FIXED("port", port, COUNT(1, UINT16_MAX), .fallback = "5060"),
    FIXED("tls-port", tls_port, COUNT(1, UINT16_MAX), .fallback = "5061", LINE_IN(tls_port_line)),
    FIELD("advertise", advertise, TEXT(check_advertise, API_HOST_SIZE - 1)),
    FIXED("spread", spread, FLAG),
    FIELD("trusted", trusted, FLAG),
    FIELD("allow", allow, TEXTS(check_source, 100000)),
    FIELD("deny", deny, TEXTS(check_source, 100000)),
    FIELD("source-rate", source_rate, COUNT(1, 10000000)),
    FIELD("authenticate", authenticate, FLAG),
    FIELD("identity", asserts_identity, CHOICE("pass", "assert")),
    FIELD("nat-keepalive", nat_keepalive, NUMBER(UNIT_SECONDS, 0, 3600), .may_be_off = true),
    FIELD("congestion-managed", congestion_managed, FLAG),
    FIELD("oversize-response", fragment_responses, CHOICE("drop", "fragment")),
    EGRESS_FIELDS,
    {0},
};
#undef OWNER

#define OWNER struct config_route
static const struct field route[] = {
    FIELD("match", match, TEXT(check_match, API_HOST_SIZE - 1), .required = true),
    FIELD("to", to, TEXT(check_uri, API_URI_SIZE - 1)),
    FIELD("trunk", trunk, TEXT(NULL, API_NAME_SIZE - 1)),
    FIELD("prefix", prefix, TEXT(check_number, API_NUMBER_SIZE - 1)),
    FIELD("strip", strip, COUNT(0, API_NUMBER_SIZE - 1)),
    FIELD("prepend", prepend, TEXT(check_number, API_NUMBER_SIZE - 1)),
    FIELD("from", from, TEXT(NULL, API_NAME_SIZE - 1)),
    FIELD("path", path, TEXT(check_node_uri, API_URI_SIZE - 1)),
    FIELD("open", open, FLAG),
    FIELD("external-body", external_body, FLAG),
    EGRESS_FIELDS,
    {0},
};
#undef OWNER

const struct field route_schema = {"a route", MAP(route)};

#define OWNER struct config_server
static const struct field server[] = {
    FIELD("uri", uri, TEXT(check_uri, API_URI_SIZE - 1), .required = true),
    FIELD("priority", priority, COUNT(0, UINT16_MAX), .fallback = "1"),
    FIELD("weight", weight, COUNT(0, UINT16_MAX), .fallback = "1"),
    {0},
};
#undef OWNER

#define OWNER struct config_trunk
static const struct field trunk[] = {
    FIELD("name", name, TEXT(check_name, API_NAME_SIZE - 1), .required = true),
    FIELD("servers", servers,
          LIST(struct config_server, API_MAX_MEMBERS, MAP(server), .has_short_form = true),
          .min = 1, .required = true),
    FIELD("sources", sources, .optional_list = true, TEXTS(check_source, 4096)),
    FIELD("trusted", trusted, FLAG),
    FIELD("probe", probe, NUMBER(UNIT_INTERVAL, 0, 3600000), .may_be_off = true, .fallback = "5s"),
    FIELD("retry", retry, FLAG),
    FIELD("wildcard-certificate", wildcard_certificate, FLAG),
    FIELD("external-body", external_body, FLAG),
    EGRESS_FIELDS,
    {0},
};
#undef OWNER

#define OWNER struct config_tunnel
static const struct field tunnel[] = {
    FIELD("name", name, TEXT(check_name, API_NAME_SIZE - 1), .required = true),
    FIELD("capacity", capacity, NUMBER(UNIT_KBITS, 0, SDP_MAX_RATE - 1), .required = true),
    FIELD("max-call-rate", max_call_rate, RATE),
    FIELD("max-source-rate", max_source_rate, RATE),
    FIELD("to", to, TEXT(check_node_uri, API_URI_SIZE - 1)),
    FIELD("peak", peak, RATE),
    FIELD("max-burst", max_burst, RATE),
    FIELD("latency", latency, NUMBER(UNIT_MILLISECONDS, 0, 60000)),
    FIELD("class", resource_class, COUNT(0, UINT32_MAX)),
    {0},
};
#undef OWNER

#define OWNER struct config_peer
static const struct field peer[] = {
    FIELD("uri", uri, TEXT(check_node_uri, API_URI_SIZE - 1), .required = true),
    FIELD("address", address, TEXT(check_server, 64), .required = true),
    FIELD("lsr", lsr, TEXT(check_address, 64)),
    {0},
};
#undef OWNER

#define OWNER struct config_cops_key
static const struct field cops_key[] = {
    FIELD("id", id, COUNT(0, UINT32_MAX), .required = true),
    FIELD("secret", secret, TEXT(NULL, 256), .required = true),
    {0},
};
#undef OWNER

#define OWNER struct config
static const struct field registrar[] = {
    FIELD("auth", registrar.open, CHOICE("digest", "none")),
    FIELD("algorithms", registrar.algorithms, LIST(uint32_t, 2, CHOICE("MD5", "SHA-256")),
          .min = 1),
    FIELD("min-expires", registrar.min_expires, NUMBER(UNIT_SECONDS, 1, 3600), .fallback = "1",
          LINE_IN(registrar.min_expires_line)),
    FIELD("default-expires", registrar.default_expires, SECONDS, .fallback = "1h"),
    FIELD("max-expires", registrar.max_expires, SECONDS, .fallback = "7d"),
    FIELD("max-contacts", registrar.max_contacts, COUNT(1, API_MAX_TARGETS), .fallback = "16"),
    {0},
};

static const struct field css[] = {
    FIXED("listen", css.listen, TEXT(check_endpoint, 64)),
    FIXED("url", css.url, TEXT(check_url, 200)),
    FIXED("certificate", css.certificate, PATH),
    FIXED("key", css.key, PATH),
    FIELD("expiry", css.expiry, SECONDS, .fallback = "1h"),
    FIELD("quota", css.quota, STORAGE, .fallback = "1GiB"),
    FIELD("source-quota", css.source_quota, STORAGE),
    FIELD("outside", css.outside, TEXT(check_uri, API_URI_SIZE - 1)),
    {0},
};

static const struct field tls[] = {
    FIELD("certificate", tls.certificate, PATH),
    FIELD("key", tls.key, PATH),
    FIELD("ca", tls.ca, PATH),
    FIELD("verify-clients", tls.verify_clients, FLAG, LINE_IN(tls.verify_clients_line)),
    {0},
};

static const struct field dns[] = {
    FIXED("servers", dns.servers, TEXTS(check_server, 8)),
    {0},
};

static const struct field redis[] = {
    FIXED("server", redis.server, TEXT(check_redis_server, API_HOST_SIZE - 1)),
    FIXED("sentinels", redis.sentinels, TEXTS(check_redis_server, 16)),
    FIXED("master", redis.master, TEXT(check_name, API_NAME_SIZE - 1)),
    FIXED("user", redis.user, TEXT(NULL, 256)),
    FIXED("password", redis.password, .confidential = true, TEXT(NULL, 1024)),
    FIXED("sentinel-password", redis.sentinel_password, .confidential = true, TEXT(NULL, 1024)),
    FIXED("prefix", redis.prefix, TEXT(check_name, API_NAME_SIZE - 1), .fallback = "sipweir"),
    {0},
};

static const struct field reservations[] = {
    FIELD("default-rate", default_rates.other, RATE, .fallback = "80"),
    FIELD("default-video-rate", default_rates.video, RATE, .fallback = "2000"),
    {0},
};

static const struct field limits[] = {
    FIXED("bindings", limits.bindings, COUNT(1, 1 << 27), .fallback = "1000000"),
    FIXED("calls", limits.calls, COUNT(1, 1 << 27), .fallback = "500000"),
    FIXED("fragments", limits.fragments, COUNT(256, 1 << 18), .fallback = "2048"),
    FIXED("kernel-rate", limits.kernel_rate, COUNT(10, 1 << 27), .fallback = "200000"),
    FIELD("transactions", limits.transactions, COUNT(1, 1 << 24), .fallback = "262144"),
    FIELD("transaction-memory", limits.transaction_memory, STORAGE),
    FIELD("pacing-queue", limits.pacing_queue, COUNT(0, 65536), .fallback = "64"),
    FIELD("connections", limits.connections, COUNT(1, 1 << 24), .fallback = "16384"),
    FIELD("connections-per-source", limits.connections_per_source, COUNT(1, 1 << 24)),
    FIELD("stream-buffers", limits.stream_buffers, STORAGE, .fallback = "256MiB"),
    FIELD("trace-rate", limits.trace_rate, COUNT(0, 1 << 27), .fallback = "100"),
    FIELD("reply-rate", limits.reply_rate, COUNT(1, 1 << 27), .fallback = "1000"),
    FIELD("learned-floor", limits.learned_floor, NUMBER(UNIT_BYTES, 1, 65535), .fallback = "512"),
    {0},
};

static const struct field timers[] = {
    FIELD("transaction", timers.transaction, NUMBER(UNIT_SECONDS, 1, 600), .fallback = "32s"),
    FIELD("timer-c", timers.timer_c, SECONDS, .fallback = "181s"),
    FIELD("longest-call", timers.longest_call, SECONDS, .fallback = "12h"),
    FIXED("reassembly", timers.reassembly, NUMBER(UNIT_SECONDS, 1, 60), .fallback = "2s"),
    FIELD("path-mtu", timers.path_mtu, SECONDS, .fallback = "10min"),
    FIELD("learned-limit", timers.learned_limit, SECONDS, .fallback = "10min"),
    FIELD("connect", timers.connect, NUMBER(UNIT_SECONDS, 1, 600), .fallback = "4s"),
    FIELD("failover", timers.failover, NUMBER(UNIT_SECONDS, 1, 60), .fallback = "2s"),
    FIELD("server-down", timers.server_down, SECONDS, .fallback = "30s"),
    FIELD("connection-idle", timers.connection_idle, SECONDS, .fallback = "2h"),
    {0},
};

static const struct field node[] = {
    FIXED("uri", node.uri, TEXT(check_node_uri, API_URI_SIZE - 1), .required = true),
    FIXED("role", node.admits, CHOICE("cm", "am")),
    FIELD("lsr", node.lsr, TEXT(check_address, 64)),
    FIELD("advert-interval", node.advert_interval, NUMBER(UNIT_SECONDS, 1, 1200), .fallback = "5s"),
    FIELD("hold", node.hold, NUMBER(UNIT_SECONDS, 1, 10), .fallback = "4s"),
    FIELD("session", node.session, NUMBER(UNIT_SECONDS, 2, 86400), .fallback = "30min"),
    FIELD("fan-out", node.fan_out, COUNT(1, 16), .fallback = "4"),
    FIELD("paths", node.paths, COUNT(1, 16), .fallback = "3"),
    FIELD("max-hops", node.max_hops, COUNT(4, 16), .fallback = "8"),
    {0},
};

static const struct field cops[] = {
    FIXED("listen", cops.listen, TEXT(check_server, 64)),
    FIELD("keys", cops.keys, .confidential = true, LIST(struct config_cops_key, 64, MAP(cops_key))),
    FIELD("keep-alive", cops.keep_alive, NUMBER(UNIT_SECONDS, 1, 65535), .fallback = "30s"),
    {0},
};

static const struct field metrics[] = {
    FIXED("listen", metrics.listen, TEXT(check_endpoint, 64)),
    {0},
};

static const struct field top[] = {
    FIXED("run-dir", run_dir, PATH, .fallback = DEFAULT_RUN_DIR),
    FIXED("state-dir", state_dir, PATH, .fallback = "/var/lib/sipweir"),
    FIXED("workers", workers, LIST(uint32_t, API_MAX_WORKERS, COUNT(0, 1023)),
          LINE_IN(workers_line), .bare_offset = offsetof(OWNER, workers_is_bare)),
    FIXED("stream-threads", stream_threads, COUNT(1, 64)),
    FIXED("busy-poll", busy_poll, FLAG),
    FIXED("vector", vector, CHOICE("portable", "avx2", "avx512", "auto"), .fallback = "auto",
          LINE_IN(vector_line)),
    FIXED("eal-args", eal_args, TEXTS(NULL, 64)),
    FIXED("bonds", bonds, LIST(struct config_bond, API_MAX_INTERFACES, MAP(bond))),
    FIELD("interfaces", interfaces,
          LIST(struct config_interface, API_MAX_INTERFACES, MAP(interface)), .min = 1,
          .required = true),
    FIELD("domains", domains, TEXTS(check_host, 100000)),
    FIELD("aliases", aliases, TEXTS(check_host, 1000)),
    FIELD("trunks", trunks, LIST(struct config_trunk, API_MAX_TRUNKS, MAP(trunk))),
    FIELD("routes-file", routes_file, PATH),
    FIELD("routes", routes, LIST(struct config_route, API_MAX_ROUTES, MAP(route))),
    FIELD("tunnels", tunnels, LIST(struct config_tunnel, API_MAX_TUNNELS, MAP(tunnel))),
    FIELD("peers", peers, LIST(struct config_peer, 4096, MAP(peer))),
    {"registrar", MAP(registrar)},
    {"css", MAP(css)},
    {"tls", MAP(tls)},
    {"dns", MAP(dns)},
    {"redis", MAP(redis)},
    {"reservations", MAP(reservations)},
    {"limits", MAP(limits)},
    {"timers", MAP(timers)},
    {"node", MAP(node)},
    {"cops", MAP(cops)},
    {"metrics", MAP(metrics)},
    {0},
};
#undef OWNER

const struct field config_schema = {"the file", MAP(top)};

#include "tests/unit/support/rig.h"

#include <rte_eth_ring.h>

#include "control/config/compile.h"
#include "control/sip/registrar/bindings.h"
#include "control/sip/trunk/members.h"
#include "dataplane/service/eal.h"
#include "dataplane/sip/isa.h"
#include "tests/unit/support/config_text.h"

struct rig rig;

static const char *const addresses[2][2] = {{"192.0.2.1", "2001:db8:a::1"},
                                            {"198.51.100.1", "2001:db8:c::1"}};
static const char *const gateways[2][2] = {{"192.0.2.254", "2001:db8:a::fe"},
                                           {"198.51.100.254", "2001:db8:c::fe"}};
static const struct {
    const char *prefix;
    unsigned side;
} routes[] = {
    {"192.0.2.0/24", ACCESS},  {"10.0.0.0/8", ACCESS},    {"2001:db8:a::/64", ACCESS},
    {"198.51.100.0/24", CORE}, {"2001:db8:c::/64", CORE},
};

static struct config *load(const struct rig_config *given)
{
    g_autofree char *text = g_strdup_printf(
        "interfaces:\n"
        "- {name: access, device: net_ring_0, %s}\n"
        "- {name: core, device: net_ring_1, trusted: true, %s}\n%s\n",
        given->access ? given->access : "", given->core ? given->core : "", given->top);

    return config_of_text(str_of(text), NULL);
}

static struct rte_ring *make_ring(void)
{
    static unsigned serial;
    g_autofree char *name = g_strdup_printf("wire%u", serial++);

    return rte_ring_create(name, 4096, SOCKET_ID_ANY, RING_F_SP_ENQ | RING_F_SC_DEQ);
}

static void make_ports(unsigned workers, bool own_tx)
{
    for (unsigned side = ACCESS; side <= CORE; side++) {
        struct rte_ring *rx[API_MAX_WORKERS];
        struct rte_ring *tx[API_MAX_WORKERS];
        rig.tx[side] = make_ring();
        for (unsigned queue = 0; queue < workers; queue++) {
            /* Each worker's index, whichever queue of this port is its. */
            unsigned id = (side + queue) % workers;
            rig.rx[side][id] = rx[queue] = make_ring();
            rig.own_tx[side][id] = tx[queue] = own_tx && id ? make_ring() : rig.tx[side];
        }
        if (rte_eth_from_rings(side ? "1" : "0", rx, workers, tx, workers, 0) < 0)
            g_error("cannot make a port");
    }
}

void rig_update(enum api_type type, const void *data, size_t size)
{
    const char *problem =
        tables_update(rig.shared.tables, &(struct api_record){type, data, size}, rig.now);
    if (problem)
        g_error("the tables refuse a record: %s", problem);
    rcu_reclaim(&rig.shared.tables->rcu, true);
}

static void tell_network(void)
{
    size_t size = sizeof(struct api_network) + ARRAY_SIZE(routes) * sizeof(struct api_ip_route);
    g_autofree struct api_network *network = g_malloc0(size);

    for (unsigned side = ACCESS; side <= CORE; side++) {
        for (int v6 = 0; v6 < 2; v6++) {
            struct api_neighbour neighbour = {
                endpoint_at(gateways[side][v6]).addr, {0}, side, true};
            memcpy(neighbour.mac, PEER_MAC, sizeof(PEER_MAC));
            rig_update(API_NEIGHBOUR, &neighbour, sizeof(neighbour));
            network->addresses[network->address_count++] =
                (struct api_address){endpoint_at(addresses[side][v6]).addr, side};
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(routes); i++) {
        struct prefix prefix;
        parse_prefix(routes[i].prefix, &prefix);
        network->routes[network->route_count++] = (struct api_ip_route){
            .prefix = prefix.addr,
            .gateway = endpoint_at(gateways[routes[i].side][!ip_is_v4(&prefix.addr)]).addr,
            .length = (uint8_t)prefix.length,
            .interface = (uint8_t)routes[i].side};
    }
    rig_update(API_NETWORK, network, size);
}

void rig_use_at_most(const char *vector)
{
    for (enum isa isa = ISA_PORTABLE; vector && isa < isa_in_use; isa++)
        if (strcmp(isa_name(isa), vector) == 0)
            isa_in_use = isa;
}

/* Takes it. */
static void tell_config(struct config *config)
{
    g_autofree struct api_trunks *trunks = members_compile(config, NULL);
    g_autofree struct api_policy *policy = config_compile_policy(config);

    rig_update(API_TRUNKS, trunks, api_trunks_size(trunks));
    rig_update(API_POLICY, policy, api_policy_size(policy));
    config_free(config);
}

void rig_reload(struct rig_config given)
{
    tell_config(load(&given));
}

void rig_name(const char *host, const struct api_member *members, unsigned count)
{
    struct api_name name = {"", 0, SIP_TRANSPORT_UNSTATED, UINT32_MAX};

    g_strlcpy(name.host, host, sizeof(name.host));
    g_autoptr(GString) record = text_copy((struct str){(const char *)&name, sizeof(name)});
    append(record, (struct str){(const char *)members, count * sizeof(*members)});
    rig_update(API_NAME, record->str, record->len);
}

void rig_start(struct rig_config given)
{
    static const uint8_t secret[API_SECRET_SIZE] = "the same secret in every run";
    struct config *config = load(&given);
    char buffer[256];
    struct writer error = writer_on(buffer, sizeof(buffer));

    config_compile_setup(config, secret, &rig.setup);
    rig.setup.worker_count = MAX(given.workers, 1);
    rig.now = ticks_now();
    rig_use_at_most(getenv("SIPWEIR_TEST_VECTOR"));
    if (!eal_start(&rig.setup, &error))
        g_error("%.*s", STR_FMT(written(&error)));
    make_ports(rig.setup.worker_count, given.own_tx);
    if (!workers_create(&rig.shared, &rig.setup, &error))
        g_error("%.*s", STR_FMT(written(&error)));
    tell_config(config);
    tell_network();
}

void rig_bind(const char *aor, const char *uri, struct endpoint at, uint32_t max_size)
{
    g_autofree char *text = g_strdup(uri);
    char no_path[1] = "";
    struct binding binding = {.key = text,
                              .uri = text,
                              .path = no_path,
                              .id = 1,
                              .expires = unix_milliseconds() + 3600000,
                              .max_size = max_size,
                              .flow = {.remote = at.addr, .port = at.port}};
    g_autoptr(GPtrArray) one = g_ptr_array_new();

    g_ptr_array_add(one, &binding);
    g_autoptr(GString) record = bindings_record(aor, one);
    rig_update(API_BINDINGS, record->str, record->len);
}

unsigned rig_side_of(const struct ip_addr *addr)
{
    return ip_is_v4(addr) ? addr->bytes[12] == 198 : addr->bytes[5] == 0xc;
}

struct datagram_spec rig_spec_from(struct endpoint peer)
{
    static uint32_t id;
    return (struct datagram_spec){
        peer, endpoint_at(addresses[rig_side_of(&peer.addr)][!ip_is_v4(&peer.addr)]), .id = ++id};
}

struct rte_mbuf *rig_mbuf(unsigned side, struct str frame)
{
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(rig.shared.ports.list[side].pool);
    char *bytes = mbuf ? rte_pktmbuf_append(mbuf, (uint16_t)frame.len) : NULL;

    if (!bytes)
        g_error("no buffer for a frame");
    memcpy(bytes, frame.p, frame.len);
    return mbuf;
}

void rig_inject(unsigned side, struct str frame)
{
    if (rte_ring_enqueue(rig.rx[side][rig.next_queue++ % rig.setup.worker_count],
                         rig_mbuf(side, frame)) != 0)
        g_error("the ring is full");
}

void rig_run(void)
{
    for (unsigned work = 1; work;) {
        work = 0;
        for (unsigned id = 0; id < rig.setup.worker_count; id++)
            work += worker_poll(rig.shared.workers[id], rig.now);
    }
}

uint64_t rig_count(enum verdict verdict)
{
    uint64_t total = 0;
    for (unsigned id = 0; id < rig.setup.worker_count; id++)
        total += rig.shared.workers[id]->output.counters.verdicts[verdict];
    return total;
}

struct api_tunnel_state rig_tunnel(unsigned number)
{
    const struct policy *policy = rig.shared.tables->policy;
    return tunnel_state(policy->tunnels[number]);
}

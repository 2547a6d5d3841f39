/* The configuration and the kernel's state, as the dataplane is told them. All plain data. */
#pragma once

#include "dataplane/api/clock.h"
#include "dataplane/sip/sdp.h"
#include "dataplane/sip/size.h"

#define API_MAX_WORKERS 32
#define API_MAX_INTERFACES 32
#define API_MAX_TUNNELS 1024
#define API_MAX_TRUNKS 4096
#define API_MAX_ROUTES 1000000
#define API_MAX_ADDRESSES 256
#define API_NAME_SIZE 64
#define API_HOST_SIZE 256
#define API_URI_SIZE 320
#define API_DEVICE_SIZE 256
#define API_MAX_BOND_MEMBERS 8
#define API_SECRET_SIZE 32
#define API_NO_INTERFACE UINT8_MAX
/* What the operator sends comes from this one, which is trusted and has no port. */
#define API_OPERATOR API_MAX_INTERFACES
/* Tunnels are numbered from 1, in the order of the policy. */
#define API_NO_TUNNEL 0
/* And so are trunks. */
#define API_NO_TRUNK 0

/* The text of an array of char, which need not end in a NUL. */
#define API_FIELD(array) ((struct str){array, strnlen(array, sizeof(array))})

struct api_interface {
    char name[16];
    char device[API_DEVICE_SIZE]; /* interfaces that name the same device share its port */
    char bond[16];                /* what the file calls that, if it is one of its `bonds` */
    uint16_t vlans[2];            /* outer first; 0 for none */
    uint16_t ports[2];            /* that SIP is taken on: for UDP and TCP, and for TLS */
    uint32_t mtu;
    bool spread;
    bool floats; /* it has a floating address */
};

/* What holds for the life of a dataplane. */
struct api_setup {
    uint8_t secret[API_SECRET_SIZE];
    uint32_t worker_count;
    int32_t worker_cpus[API_MAX_WORKERS]; /* -1: not pinned */
    uint32_t interface_count;
    struct api_interface interfaces[API_MAX_INTERFACES];
    uint32_t max_bindings;
    uint32_t max_calls;
    uint32_t max_fragments;    /* held at once, by each worker */
    uint32_t fragment_timeout; /* seconds */
    uint32_t kernel_rate;      /* frames a second of each class, from each worker */
    uint32_t isa;              /* ISA_COUNT: the best there is */
    uint32_t kernel_config;    /* a digest of what control gives the TAPs, which go with it */
    bool busy_poll;
    char eal_args[1024]; /* each ends in a NUL, and an empty one ends the list */
};

/* How what leaves toward somewhere is limited, remedied and counted. */
struct api_egress {
    uint32_t max_size;
    uint16_t tunnel;
    bool has_remedies;                  /* if not, a route uses its interface's */
    uint8_t remedies[SIP_REMEDY_COUNT]; /* ends at SIP_REMEDY_NONE */
};

/* What the node calls itself toward the peers of one interface. */
struct api_own_name {
    uint16_t ports[2];    /* as in api_interface, or the advertised one */
    uint16_t listened[2]; /* as in api_interface */
    bool for_family[2];   /* whether `host` stands for our IPv6 addresses, and our IPv4 ones */
    uint8_t host_len;
    char host[API_HOST_SIZE];
};

struct api_interface_policy {
    struct api_egress egress;
    uint32_t source_rate; /* new requests a second from one source; 0 for no limit */
    bool allows_only;     /* a source that matches no prefix is denied */
    bool trusted;
    bool fragment_responses;
    bool congestion_managed;
    bool authenticate;
    bool asserts_identity;
    uint32_t nat_keepalive; /* milliseconds; 0 for none */
    struct api_own_name own;
};

#define API_NUMBER_SIZE 32

struct api_number_edit {
    uint8_t strip;
    char prepend[API_NUMBER_SIZE];
};

/* A route's `from` is an interface's index plus 1, or a trunk's number plus this; 0 for any. */
#define API_FROM_TRUNK (API_OPERATOR + 1)

/* The routes of the file that differ only in their prefixes are one of these. */
struct api_route {
    uint32_t identity; /* a digest of its `match`, and of where it leads */
    uint32_t match;    /* an index of api_matches() */
    uint32_t to;       /* one of api_hops(), unless it has a trunk */
    uint32_t far_end;  /* a digest of the Admission Manager that its `path` names, or 0 */
    struct api_egress egress;
    uint16_t trunk;
    uint16_t from;
    bool external_body;
    bool open;
    bool has_prefix;
    struct api_number_edit edit;
};

/* There is one for each route of the file that has a prefix or a `from`. */
struct api_number {
    uint32_t route;
    char prefix[API_NUMBER_SIZE]; /* with no visual separators */
};

/* The routes share these two as well. */
struct api_match {
    char host[API_HOST_SIZE];
};

struct api_hop {
    char uri[API_URI_SIZE];
};

struct api_trunk {
    struct api_egress egress;
    bool trusted;
    bool retry;
    bool wildcard_certificate;
    bool external_body;
};

struct api_tunnel {
    char name[API_NAME_SIZE];
    uint32_t capacity; /* kbit/s, as are the caps; 0 for no cap */
    uint32_t max_call_rate;
    uint32_t max_source_rate;
    bool down;          /* it keeps what it holds, and admits nothing */
    bool carries_paths; /* it leads to another management node */
};

struct api_domain {
    char name[API_HOST_SIZE];
    bool served; /* if not, it is only another name of this node */
};

/* An entry of an interface's allow list or deny list. */
struct api_prefix {
    struct ip_addr addr;
    uint8_t length; /* of all 128 bits */
    uint8_t interface;
    bool allowed;
};

enum digest_algorithm {
    DIGEST_MD5,
    DIGEST_SHA256,
    DIGEST_ALGORITHMS,
};

/* New at each start of control, since it forgets which nonces were used. */
struct api_digest_keys {
    uint64_t nonce[2], phone[2];
};

/* What challenges are made with. */
struct api_digest {
    struct api_digest_keys keys;
    bool has_keys;
    uint8_t algorithm_count; /* 0 unless the operator lists them */
    uint8_t algorithms[DIGEST_ALGORITHMS];
};

/* What may change while traffic flows. Its lists follow it, in the order of their counts. */
struct api_policy {
    uint64_t trunk_names; /* a digest of them, in order */
    uint32_t serial;
    struct api_interface_policy interfaces[API_OPERATOR + 1];
    struct sdp_defaults default_rates;
    /* In seconds. */
    uint32_t transaction_timeout; /* 64*T1 */
    uint32_t timer_c;
    uint32_t failover;
    uint32_t longest_call;
    uint32_t path_mtu_lifetime;
    uint32_t learned_lifetime; /* of a 413's limit, where Retry-After is missing */
    uint32_t learned_floor;    /* bytes */
    uint32_t trace_rate;       /* 170s a second, from each worker */
    uint32_t reply_rate;       /* replies a second to one untrusted source */
    bool has_realm;            /* the served domains are digest realms */
    bool open_registrar;       /* nobody has a password */
    bool advertises_address;   /* some interface does */
    bool asserts_identity;     /* likewise */
    bool has_css;
    bool is_manager; /* `node` is set */
    bool has_paths;  /* calls may have one: it is an Admission Manager */
    char outside_css[API_URI_SIZE];
    struct api_digest digest;
    uint32_t tunnel_count, trunk_count, route_count, number_count, match_count, hop_count,
        domain_count, prefix_count;
};

static inline const struct api_tunnel *api_tunnels(const struct api_policy *policy)
{
    return (const struct api_tunnel *)(policy + 1);
}

static inline const struct api_trunk *api_trunk_list(const struct api_policy *policy)
{
    return (const struct api_trunk *)(api_tunnels(policy) + policy->tunnel_count);
}

static inline const struct api_route *api_routes(const struct api_policy *policy)
{
    return (const struct api_route *)(api_trunk_list(policy) + policy->trunk_count);
}

static inline const struct api_number *api_numbers(const struct api_policy *policy)
{
    return (const struct api_number *)(api_routes(policy) + policy->route_count);
}

static inline const struct api_match *api_matches(const struct api_policy *policy)
{
    return (const struct api_match *)(api_numbers(policy) + policy->number_count);
}

static inline const struct api_hop *api_hops(const struct api_policy *policy)
{
    return (const struct api_hop *)(api_matches(policy) + policy->match_count);
}

static inline const struct api_domain *api_domains(const struct api_policy *policy)
{
    return (const struct api_domain *)(api_hops(policy) + policy->hop_count);
}

static inline const struct api_prefix *api_prefixes(const struct api_policy *policy)
{
    return (const struct api_prefix *)(api_domains(policy) + policy->domain_count);
}

static inline size_t api_policy_size(const struct api_policy *policy)
{
    return sizeof(*policy) + policy->tunnel_count * sizeof(struct api_tunnel) +
           policy->trunk_count * sizeof(struct api_trunk) +
           policy->route_count * sizeof(struct api_route) +
           policy->number_count * sizeof(struct api_number) +
           policy->match_count * sizeof(struct api_match) +
           policy->hop_count * sizeof(struct api_hop) +
           policy->domain_count * sizeof(struct api_domain) +
           policy->prefix_count * sizeof(struct api_prefix);
}

/* A stream from the loopback address, which no frame and no connection can come from. */
static const struct sip_flow API_OPERATOR_FLOW = {.remote = {{[10] = 0xff, 0xff, 127, 0, 0, 1}},
                                                  .port = SIP_PORT,
                                                  .transport = SIP_TCP,
                                                  .interface = API_OPERATOR};

static inline bool flow_is_operator(const struct sip_flow *flow)
{
    return flow->transport == SIP_TCP && ip_eq(&flow->remote, &API_OPERATOR_FLOW.remote);
}

struct api_address {
    struct ip_addr addr;
    uint8_t interface;
    bool floating; /* it is sent from, rather than any other on its subnet */
};

struct api_ip_route {
    struct ip_addr prefix;
    struct ip_addr gateway; /* unset where the destination is on the link */
    struct ip_addr source;  /* unset where the kernel has no preference */
    uint32_t metric;
    uint32_t mtu; /* 0: the interface's */
    uint8_t length;
    uint8_t interface; /* API_NO_INTERFACE where it leads elsewhere */
};

/* The kernel's addresses on the TAP interfaces. Its routes follow. */
struct api_network {
    uint32_t address_count, route_count;
    struct api_address addresses[API_MAX_ADDRESSES];
    struct api_ip_route routes[];
};

struct api_neighbour {
    struct ip_addr addr;
    uint8_t mac[6];
    uint8_t interface;
    bool present;
};

struct api_binding {
    /* Where it is reached; with no remote address, wherever its path or its URI says. */
    struct sip_flow flow;
    uint16_t uri_len;
    uint16_t path_len;
    uint16_t device; /* not 0; the same each time that the device registers */
    uint16_t stamp;  /* not 0; another each time */
    uint8_t fetches; /* an api_accept */
    bool foreign;    /* it is another registrar's, and was only made through this node */
    uint32_t max_size;
    uint32_t expires; /* ticks */
    uint32_t id;      /* not 0; the same for as long as the binding lives */
};

/* All the bindings of one user, newest first. Each one's URI and path follow, then the AOR. */
struct api_bindings {
    uint32_t count;
    uint32_t name; /* a digest of the AOR, by which control knows the user */
    struct api_binding list[];
};

/* Where one side of a dialog is now, if that is not where our Record-Route says. */
struct api_move {
    uint64_t key;
    struct sip_flow flow;
    uint16_t stamp; /* of the phone's binding as it moved: a later registration counts for more */
    uint32_t name;  /* as in a token */
    ticks_t made;
    ticks_t expires; /* 0 to remove it */
};

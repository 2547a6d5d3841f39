/* The host and port by which this node names itself in Via, Record-Route and Path. */
#pragma once

#include "dataplane/proxy/state.h"

/* How a peer reaches this node. */
struct our_end {
    const struct local_address *local;
    uint8_t interface;
    uint8_t transport;
};

/* `flow` has the interface that leads to the peer. */
static inline struct our_end our_end_toward(const struct proxy *proxy, const struct sip_flow *flow,
                                            const struct action *action)
{
    return (struct our_end){local_end(proxy, flow, action), flow->interface, flow->transport};
}

#define LONGEST_OWN_NAME (sizeof(((struct api_own_name *)0)->host) + sizeof(":65535"))

ALWAYS_INLINE void put_own_name(struct writer *out, const struct proxy *proxy, struct our_end end)
{
    const struct api_own_name *own = &proxy_interface(proxy, end.interface)->own;
    uint16_t port = own->listened[end.transport == SIP_TLS];

    if (RARELY(own->host_len) && own->for_family[ip_is_v4(&end.local->addr)]) {
        put(out, (struct str){own->host, own->host_len});
        port = own->ports[end.transport == SIP_TLS];
    } else {
        put(out, local_host(end.local));
    }
    if (RARELY(port != sip_default_port(end.transport))) {
        put_char(out, ':');
        put_u32(out, port);
    }
}

/* Whether a URI that has one of the node's names or addresses, and this port, means the node. */
static inline bool is_our_port(const struct proxy *proxy, uint16_t port)
{
    bool found = !port;

    for (unsigned i = 0; !found && i < proxy->tables->interface_count; i++) {
        const struct api_own_name *own = &proxy_interface(proxy, i)->own;
        found = port == own->listened[0] || port == own->listened[1] || port == own->ports[0];
    }
    return found;
}

static inline const struct local_address *our_address(const struct proxy *proxy,
                                                      const struct sip_uri *uri)
{
    const struct local_address *local =
        uri->host.numeric ? network_local(proxy->paths.network, &uri->host.addr) : NULL;

    return local && is_our_port(proxy, uri->host.port) ? local : NULL;
}

/* Whether it is a served domain, an alias or an advertised name, with a port of the node's. */
static inline bool is_our_name(const struct proxy *proxy, const struct sip_host *host)
{
    const struct keys *keys = &proxy->tables->keys;

    return is_our_port(proxy, host->port) &&
           policy_host(proxy->policy, digest_host(keys, host))->ours;
}

static inline bool is_our_uri(const struct proxy *proxy, const struct sip_uri *uri)
{
    return our_address(proxy, uri) || (sip_uri_is_sip(uri) && is_our_name(proxy, &uri->host));
}

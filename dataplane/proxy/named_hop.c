#include "dataplane/proxy/named_hop.h"

#include "dataplane/proxy/own_name.h"
#include "dataplane/sip/recognise.h"

uint32_t named_hop_digest(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct keys *keys = &proxy->tables->keys;
    struct sip_host host = sip_uri_next_host(uri);

    return (uint32_t)digest_name(keys, digest_host(keys, &host), host.port,
                                 sip_uri_transport(uri)) |
           1;
}

static bool is_trusted_at(const struct proxy *proxy, const struct sip_flow *flow, uint8_t interface)
{
    return trust_of(proxy,
                    &(struct sip_flow){flow->remote, .port = flow->port, .interface = interface})
        .trusted;
}

bool named_hop_is_on_side(const struct proxy *proxy, const struct sip_flow *named,
                          const struct sip_flow *hop)
{
    const struct network *network = proxy->paths.network;

    if (!ip_is_peer(&named->remote) || network_local(network, &named->remote) ||
        (hop->transport == SIP_TLS && named->transport != SIP_TLS))
        return false;
    const struct api_ip_route *way = network_route(network, &named->remote);
    const struct api_ip_route *side = network_route(network, &hop->remote);
    if (!way || !side || way->interface != side->interface || !network_source(network, way))
        return false;
    /* A trunk that is not trusted must not lead a dialog to one that is. */
    if (is_trusted_at(proxy, named, way->interface) && !is_trusted_at(proxy, hop, way->interface))
        return false;
    /* A private address beyond a public hop's default route is behind a NAT. */
    return way->length || !ip_is_private(&named->remote) || ip_is_private(&hop->remote);
}

/*
 * A peer on a stream often leaves the transport out, and its connection serves. So it does for one
 * whose Via has that connection's port, and which names the usual one: there it may listen or not.
 */
static bool is_the_hop(const struct sip_host *host, enum sip_transport transport,
                       struct sip_flow *hop)
{
    uint16_t usual = sip_default_port(hop->transport);
    uint16_t port = host->port ? host->port : usual;

    if (!ip_eq(&host->addr, &hop->remote) ||
        (transport != hop->transport && transport != SIP_TRANSPORT_UNSTATED))
        return false;
    if (hop->transport != SIP_UDP && hop->listen_port == hop->port && port == usual)
        hop->listen_port = port;
    return port == hop->port || (hop->transport != SIP_UDP && port == hop->listen_port);
}

bool named_hop_read(const struct proxy *proxy, const struct sip_msg *msg, struct str value,
                    struct sip_flow *flow, uint32_t *name)
{
    const struct keys *keys = &proxy->tables->keys;
    struct sip_uri uri;

    if (!value.len || !sip_read_address_uri(msg, value, &uri) || !sip_uri_is_sip(&uri))
        return false;
    struct sip_host host = sip_uri_next_host(&uri);
    enum sip_transport transport = sip_uri_transport(&uri);
    if (transport == SIP_TRANSPORT_OTHER || (host.numeric && is_the_hop(&host, transport, flow)))
        return false;
    if (!host.numeric) {
        if (str_ends_nocase(host.text, STR(".invalid")) ||
            policy_host(proxy->policy, digest_host(keys, &host))->ours)
            return false;
        *name = named_hop_digest(proxy, &uri);
        return true;
    }
    if (unlikely(proxy->policy->config->advertises_address) && is_our_name(proxy, &host))
        return false;
    if (transport == SIP_TRANSPORT_UNSTATED)
        transport = flow->transport == SIP_TLS ? SIP_TLS : SIP_UDP;
    struct sip_flow named = {.remote = host.addr,
                             .port = host.port ? host.port : sip_default_port(transport),
                             .transport = transport};
    if (!named_hop_is_on_side(proxy, &named, flow))
        return false;
    *flow = named;
    return true;
}

#include "dataplane/proxy/location.h"

#include "dataplane/sip/uri_compare.h"

bool binding_next_uri(const struct api_bindings *bindings, const struct api_binding *binding,
                      struct sip_uri *uri)
{
    struct str path = binding_path(bindings, binding);

    return (path.len ? sip_parse_address_uri(sip_cut_value(&path), uri)
                     : sip_parse_uri(binding_uri(bindings, binding), uri)) &&
           sip_uri_is_sip(uri);
}

uint16_t phone_listen_port(const struct sip_flow *flow, const struct sip_uri *contact)
{
    uint16_t usual = sip_default_port(flow->transport);
    uint16_t port = contact->host.port ? contact->host.port : usual;

    if (flow->transport == SIP_UDP || !contact->host.numeric ||
        !ip_eq(&contact->host.addr, &flow->remote))
        return 0;
    /* Phones behind NAT learn to give the outside end of their connection, where none listens. */
    return port != flow->port || port == usual ? port : 0;
}

struct sip_flow binding_flow(const struct api_bindings *bindings, const struct api_binding *binding)
{
    struct sip_flow flow = binding->flow;
    struct sip_uri uri;

    if (flow.transport != SIP_UDP && binding_next_uri(bindings, binding, &uri))
        flow.listen_port = phone_listen_port(&flow, &uri);
    return flow;
}

static RARE bool leads_to(const struct api_bindings *bindings, const struct api_binding *binding,
                          const struct sip_flow *flow)
{
    struct sip_uri uri;

    /* Its transport is that of its last hop, and says nothing of the one to its proxy. */
    if ((!binding->path_len && binding->flow.transport != flow->transport) ||
        !binding_next_uri(bindings, binding, &uri))
        return false;
    /* A name cannot be compared with an address, and a stream's port with nothing. */
    uint16_t port = uri.host.port ? uri.host.port : SIP_PORT;
    return !uri.host.numeric || (ip_eq(&uri.host.addr, &flow->remote) &&
                                 (flow->transport != SIP_UDP || port == flow->port));
}

bool binding_is_at(const struct api_bindings *bindings, const struct api_binding *binding,
                   const struct sip_flow *flow)
{
    return ip_is_set(&binding->flow.remote) ? sip_same_peer(&binding->flow, flow)
                                            : leads_to(bindings, binding, flow);
}

const struct api_binding *binding_at(const struct api_bindings *bindings,
                                     const struct sip_flow *flow, ticks_t now)
{
    for (uint32_t i = 0; bindings && i < bindings->count; i++)
        if (now < bindings->list[i].expires && binding_is_at(bindings, &bindings->list[i], flow))
            return &bindings->list[i];
    return NULL;
}

const struct api_binding *binding_of_device(const struct api_bindings *bindings, uint16_t device,
                                            ticks_t now)
{
    for (uint32_t i = 0; bindings && i < bindings->count; i++) {
        const struct api_binding *binding = &bindings->list[i];
        if (binding->device == device && now < binding->expires && ip_is_set(&binding->flow.remote))
            return binding;
    }
    return NULL;
}

const struct api_binding *binding_of_contact(const struct api_bindings *bindings,
                                             const struct sip_uri *contact, ticks_t now)
{
    struct sip_uri uri;

    for (uint32_t i = 0; bindings && i < bindings->count; i++) {
        const struct api_binding *binding = &bindings->list[i];
        if (now < binding->expires && sip_parse_uri(binding_uri(bindings, binding), &uri) &&
            sip_uri_equal(&uri, contact))
            return binding;
    }
    return NULL;
}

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

const struct api_binding *binding_at(const struct api_bindings *bindings,
                                     const struct sip_flow *flow, ticks_t now)
{
    for (uint32_t i = 0; bindings && i < bindings->count; i++) {
        const struct api_binding *binding = &bindings->list[i];
        const struct sip_flow *at = &binding->flow;
        struct sip_uri uri;
        if (now >= binding->expires || at->transport != flow->transport)
            continue;
        if (ip_is_set(&at->remote)) {
            if (at->port == flow->port && ip_eq(&at->remote, &flow->remote))
                return binding;
        } else if (binding_next_uri(bindings, binding, &uri)) {
            /* A name cannot be compared with an address, and a stream's port with nothing. */
            uint16_t port = uri.host.port ? uri.host.port : SIP_PORT;
            if (!uri.host.numeric || (ip_eq(&uri.host.addr, &flow->remote) &&
                                      (flow->transport != SIP_UDP || port == flow->port)))
                return binding;
        }
    }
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

#include "control/operator/sender.h"

/* The subnet's own address, which no trunk and no route can have. */
static const char *behind_interface(const struct config *config, unsigned index,
                                    struct sip_flow *flow)
{
    const struct config_interface *interface = INTERFACE(config, index);
    const GArray *addresses =
        interface->addresses->len ? interface->addresses : interface->floating;
    struct prefix own;

    if (!addresses->len || !parse_prefix(TEXT_AT(addresses, 0), &own))
        return "has no address in the file; give a peer's address instead";
    *flow = (struct sip_flow){own.addr, own.addr, SIP_PORT, .interface = (uint8_t)index};
    for (unsigned bit = MIN(prefix_bits(&own), 127); bit < 128; bit++)
        flow->remote.bytes[bit / 8] &= (uint8_t) ~(0x80 >> bit % 8);
    flow->remote.bytes[15] ^= ip_eq(&flow->remote, &own.addr);
    return NULL;
}

static const char *at_endpoint(const struct config *config, const struct mirror *mirror,
                               struct endpoint peer, struct sip_flow *flow)
{
    *flow = (struct sip_flow){peer.addr, socket_source_toward(&peer.addr), peer.port};
    for (; flow->interface < config->interfaces->len; flow->interface++)
        if (mirror_leads_to(mirror, flow))
            return NULL;
    return "is behind no interface: there is no IP route to it";
}

static bool find_server(const struct config *config, const struct trunk_set *trunks,
                        const char *name, struct endpoint *server)
{
    const struct config_trunk *trunk = TRUNK_AT(config, config_trunk_number(config, name) - 1);
    json_auto_t *rows = trunks_list(trunks);
    struct prefix source;
    json_t *row;
    size_t i;

    if (trunk->sources && trunk->sources->len) {
        const char *first = TEXT_AT(trunk->sources, 0);
        if (!parse_prefix(first, &source))
            return parse_endpoint(first, SIP_PORT, server);
        *server = (struct endpoint){source.addr, SIP_PORT};
        return true;
    }
    json_array_foreach(rows, i, row) {
        const char *address = json_string_value(json_object_get(row, "address"));
        if (address && g_strcmp0(json_string_value(json_object_get(row, "name")), name) == 0)
            return parse_endpoint(address, SIP_PORT, server);
    }
    return false;
}

bool sender_read(struct client *client, const struct trunk_set *trunks, const struct mirror *mirror,
                 struct sender *sender)
{
    const struct config *config = client->runtime->config;
    const char *from = client_text(client, "from");
    unsigned interface = config_interface_number(config, from);
    const char *problem = NULL;
    struct endpoint peer;

    *sender = (struct sender){API_OPERATOR_FLOW, .is_made_up = !from || interface};
    if (interface)
        problem = behind_interface(config, interface - 1, &sender->flow);
    else if (config_trunk_number(config, from))
        problem = find_server(config, trunks, from, &peer)
                      ? at_endpoint(config, mirror, peer, &sender->flow)
                      : "has no server whose address is known";
    else if (from)
        problem = parse_endpoint(from, SIP_PORT, &peer)
                      ? at_endpoint(config, mirror, peer, &sender->flow)
                      : "is no interface, no trunk and no IP address";
    if (problem)
        client_fail(client, "\"%s\" %s", from, problem);
    return !problem;
}

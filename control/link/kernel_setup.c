#include "control/link/kernel_setup.h"

#include <errno.h>
#include <net/if.h>

#include "control/link/netlink.h"

/* Behind the machine's own default route, if it has one; the dataplane passes over that. */
#define GATEWAY_METRIC 2000

struct tap {
    struct mnl_socket *socket;
    int index;
    const char *step; /* the value being set */
};

static bool set_up(struct tap *tap)
{
    struct netlink_request request;
    struct ifinfomsg *link = netlink_begin(&request, RTM_NEWLINK, 0, sizeof(*link));

    *link = (struct ifinfomsg){.ifi_index = tap->index, .ifi_flags = IFF_UP, .ifi_change = IFF_UP};
    return netlink_ask(tap->socket, &request, NULL, NULL);
}

static bool add_address(struct tap *tap, const char *text)
{
    struct netlink_request request;
    struct ifaddrmsg *address =
        netlink_begin(&request, RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE, sizeof(*address));
    struct prefix prefix;

    parse_prefix(tap->step = text, &prefix);
    *address = (struct ifaddrmsg){.ifa_family = family_of(&prefix.addr),
                                  .ifa_prefixlen = (uint8_t)prefix.length,
                                  .ifa_flags = IFA_F_NODAD,
                                  .ifa_index = (uint32_t)tap->index};
    netlink_put_address(&request, IFA_LOCAL, &prefix.addr);
    netlink_put_address(&request, IFA_ADDRESS, &prefix.addr);
    return netlink_ask(tap->socket, &request, NULL, NULL);
}

/* `to` is NULL for a default route. */
static bool add_route(struct tap *tap, const char *to, const char *via, uint32_t metric)
{
    struct netlink_request request;
    struct rtmsg *route = netlink_begin(&request, RTM_NEWROUTE, NLM_F_CREATE, sizeof(*route));
    struct prefix prefix = {0};
    struct ip_addr gateway;

    ip_parse(str_of(via), &gateway);
    tap->step = to ? to : via;
    if (to && parse_prefix(to, &prefix))
        netlink_put_address(&request, RTA_DST, &prefix.addr);
    *route = (struct rtmsg){.rtm_family = family_of(to ? &prefix.addr : &gateway),
                            .rtm_dst_len = (uint8_t)prefix.length,
                            .rtm_table = RT_TABLE_MAIN,
                            .rtm_protocol = RTPROT_STATIC,
                            .rtm_type = RTN_UNICAST};
    netlink_put_address(&request, RTA_GATEWAY, &gateway);
    mnl_attr_put_u32(request.header, RTA_OIF, (uint32_t)tap->index);
    mnl_attr_put_u32(request.header, RTA_PRIORITY, metric);
    return netlink_ask(tap->socket, &request, NULL, NULL) || errno == EEXIST;
}

static bool add_neighbour(struct tap *tap, const struct config_neighbour *given)
{
    struct netlink_request request;
    struct ndmsg *neighbour =
        netlink_begin(&request, RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_REPLACE, sizeof(*neighbour));
    struct ip_addr addr;
    uint8_t mac[6];

    ip_parse(str_of(tap->step = given->address.text), &addr);
    parse_mac(given->mac.text, mac);
    *neighbour = (struct ndmsg){
        .ndm_family = family_of(&addr), .ndm_ifindex = tap->index, .ndm_state = NUD_PERMANENT};
    netlink_put_address(&request, NDA_DST, &addr);
    mnl_attr_put(request.header, NDA_LLADDR, sizeof(mac), mac);
    return netlink_ask(tap->socket, &request, NULL, NULL);
}

static bool configure(struct tap *tap, const struct config_interface *interface, uint32_t metric)
{
    bool done = tap->socket && set_up(tap);

    for (guint i = 0; done && i < interface->addresses->len; i++)
        done = add_address(tap, TEXT_AT(interface->addresses, i));
    for (guint i = 0; done && i < interface->gateways->len; i++)
        done = add_route(tap, NULL, TEXT_AT(interface->gateways, i), metric);
    for (guint i = 0; done && i < interface->ip_routes->len; i++) {
        const struct config_ip_route *route = ITEM(interface->ip_routes, struct config_ip_route, i);
        done = add_route(tap, route->to.text, route->via.text, 0);
    }
    for (guint i = 0; done && i < interface->neighbours->len; i++)
        done = add_neighbour(tap, ITEM(interface->neighbours, struct config_neighbour, i));
    return done;
}

bool kernel_configure(const struct config *config, char **error)
{
    struct mnl_socket *socket = netlink_open(0);

    for (guint i = 0; !*error && i < config->interfaces->len; i++) {
        const struct config_interface *interface = INTERFACE(config, i);
        struct tap tap = {socket, (int)if_nametoindex(interface->name.text), "the link"};
        if (!configure(&tap, interface, GATEWAY_METRIC + i))
            *error = g_strdup_printf("%s:%d: cannot set %s on %s: %s", config->file,
                                     interface->name.line, tap.step, interface->name.text,
                                     g_strerror(errno));
    }
    if (socket)
        mnl_socket_close(socket);
    return !*error;
}

#include "control/link/kernel_mirror.h"

#include <errno.h>
#include <net/if.h>

#include "control/link/netlink.h"

/* Changes come in bursts, and the whole network is told each time. */
#define SETTLE_MS 10
#define RETRY_MS 100
#define EVENT_BUFFER (8 << 20)
#define USABLE (NUD_PERMANENT | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

struct mirror {
    struct runtime *runtime;
    struct link *link;
    deferred_fn *changed;
    void *owner;
    struct mnl_socket *requests, *events;
    struct event *readable;
    struct timer settle;
    unsigned indexes[API_MAX_INTERFACES]; /* the kernel's, of each TAP */
    struct api_network *network;          /* as it was last told, less its routes */
    GArray *routes;                       /* while they are gathered */
};

static uint8_t interface_of(const struct mirror *mirror, unsigned index)
{
    for (uint8_t i = 0; index && i < mirror->runtime->config->interfaces->len; i++)
        if (mirror->indexes[i] == index)
            return i;
    return API_NO_INTERFACE;
}

static int take_address(const struct nlmsghdr *message, void *argument)
{
    struct mirror *mirror = argument;
    const struct ifaddrmsg *address = mnl_nlmsg_get_payload(message);
    const struct nlattr *attributes[NETLINK_MAX_ATTRIBUTE + 1];
    uint8_t interface = interface_of(mirror, address->ifa_index);

    netlink_attributes(message, sizeof(*address), attributes);
    struct ip_addr addr =
        netlink_address(attributes[attributes[IFA_LOCAL] ? IFA_LOCAL : IFA_ADDRESS]);
    if (interface != API_NO_INTERFACE && mirror->network->address_count < API_MAX_ADDRESSES &&
        !(address->ifa_family == AF_INET6 && address->ifa_scope == RT_SCOPE_LINK))
        mirror->network->addresses[mirror->network->address_count++] =
            (struct api_address){addr, interface, config_floats(mirror->runtime->config, &addr)};
    return MNL_CB_OK;
}

static int take_metric(const struct nlattr *attribute, void *route)
{
    if (mnl_attr_get_type(attribute) == RTAX_MTU)
        ((struct api_ip_route *)route)->mtu = MAX(mnl_attr_get_u32(attribute), 576);
    return MNL_CB_OK;
}

static int take_gateway(const struct nlattr *attribute, void *route)
{
    if (mnl_attr_get_type(attribute) == RTA_GATEWAY)
        ((struct api_ip_route *)route)->gateway = netlink_address(attribute);
    return MNL_CB_OK;
}

static int take_route(const struct nlmsghdr *message, void *argument)
{
    struct mirror *mirror = argument;
    const struct rtmsg *given = mnl_nlmsg_get_payload(message);
    const struct nlattr *attributes[NETLINK_MAX_ATTRIBUTE + 1];

    if (given->rtm_table != RT_TABLE_MAIN || given->rtm_flags & RTM_F_CLONED ||
        (given->rtm_family != AF_INET && given->rtm_family != AF_INET6))
        return MNL_CB_OK;
    netlink_attributes(message, sizeof(*given), attributes);
    struct api_ip_route route = {
        .prefix = given->rtm_family == AF_INET && !attributes[RTA_DST]
                      ? IP_V4_ANY
                      : netlink_address(attributes[RTA_DST]),
        .gateway = netlink_address(attributes[RTA_GATEWAY]),
        .source = netlink_address(attributes[RTA_PREFSRC]),
        .metric = attributes[RTA_PRIORITY] ? mnl_attr_get_u32(attributes[RTA_PRIORITY]) : 0,
        .length = given->rtm_dst_len,
        .interface =
            interface_of(mirror, attributes[RTA_OIF] ? mnl_attr_get_u32(attributes[RTA_OIF]) : 0),
    };
    if (attributes[RTA_METRICS])
        mnl_attr_parse_nested(attributes[RTA_METRICS], take_metric, &route);
    /* Of several next hops, the first. */
    if (attributes[RTA_MULTIPATH]) {
        const struct rtnexthop *hop = mnl_attr_get_payload(attributes[RTA_MULTIPATH]);
        route.interface = interface_of(mirror, (unsigned)hop->rtnh_ifindex);
        mnl_attr_parse_payload(hop + 1, hop->rtnh_len - sizeof(*hop), take_gateway, &route);
    }
    /* A route by way of another device is none of SIP's business, but a black hole is. */
    if (given->rtm_type != RTN_UNICAST)
        route.interface = API_NO_INTERFACE;
    if (route.interface != API_NO_INTERFACE || given->rtm_type != RTN_UNICAST)
        g_array_append_val(mirror->routes, route);
    return MNL_CB_OK;
}

static bool dump(struct mirror *mirror, uint16_t type, mnl_cb_t take)
{
    struct mnl_socket *socket = netlink_open(0);
    struct netlink_request request;

    netlink_begin(&request, type, NLM_F_DUMP, sizeof(struct rtgenmsg));
    bool whole = socket && netlink_ask(socket, &request, take, mirror);
    if (socket)
        mnl_socket_close(socket);
    return whole;
}

static void tell_network(void *argument)
{
    struct mirror *mirror = argument;
    g_autofree struct api_network *before = mirror->network;
    struct api_network *network = mirror->network = g_new0(struct api_network, 1);
    g_autoptr(GArray) routes = mirror->routes =
        g_array_new(FALSE, FALSE, sizeof(struct api_ip_route));

    /* As when descriptors run out. A part of the network must not pass for all of it. */
    if (!dump(mirror, RTM_GETADDR, take_address) || !dump(mirror, RTM_GETROUTE, take_route)) {
        *network = *before;
        timer_start(&mirror->settle, mirror->runtime->base, RETRY_MS, tell_network, mirror);
        return;
    }
    network->route_count = routes->len;
    /* First, so that no call comes to a floating address before its tunnels admit. */
    mirror->changed(mirror->owner);
    link_send(mirror->link, API_NETWORK, network, sizeof(*network),
              (struct str){routes->data, routes->len * sizeof(struct api_ip_route)});
}

/* The kernel sees none of the workers' traffic, so it would never check a neighbour again. */
static void have_checked(struct mirror *mirror, const struct ndmsg *stale,
                         const struct ip_addr *addr)
{
    struct netlink_request request;
    struct ndmsg *neighbour =
        netlink_begin(&request, RTM_NEWNEIGH, NLM_F_REPLACE, sizeof(*neighbour));

    *neighbour = (struct ndmsg){
        .ndm_family = stale->ndm_family, .ndm_ifindex = stale->ndm_ifindex, .ndm_flags = NTF_USE};
    netlink_put_address(&request, NDA_DST, addr);
    netlink_ask(mirror->requests, &request, NULL, NULL);
}

static int take_neighbour(const struct nlmsghdr *message, void *argument)
{
    struct mirror *mirror = argument;
    const struct ndmsg *given = mnl_nlmsg_get_payload(message);
    const struct nlattr *attributes[NETLINK_MAX_ATTRIBUTE + 1];

    netlink_attributes(message, sizeof(*given), attributes);
    const struct nlattr *mac = attributes[NDA_LLADDR];
    struct api_neighbour neighbour = {.addr = netlink_address(attributes[NDA_DST]),
                                      .interface =
                                          interface_of(mirror, (unsigned)given->ndm_ifindex)};
    if (neighbour.interface == API_NO_INTERFACE || !ip_is_peer(&neighbour.addr))
        return MNL_CB_OK;
    neighbour.present = message->nlmsg_type == RTM_NEWNEIGH && given->ndm_state & USABLE && mac &&
                        mnl_attr_get_payload_len(mac) == sizeof(neighbour.mac);
    if (neighbour.present)
        memcpy(neighbour.mac, mnl_attr_get_payload(mac), sizeof(neighbour.mac));
    link_send(mirror->link, API_NEIGHBOUR, &neighbour, sizeof(neighbour), STR_NONE);
    if (neighbour.present && given->ndm_state & NUD_STALE)
        have_checked(mirror, given, &neighbour.addr);
    return MNL_CB_OK;
}

bool mirror_holds(const struct mirror *mirror, const struct ip_addr *addr)
{
    for (uint32_t i = 0; i < mirror->network->address_count; i++)
        if (ip_eq(&mirror->network->addresses[i].addr, addr))
            return true;
    return false;
}

bool mirror_leads_to(const struct mirror *mirror, const struct sip_flow *peer)
{
    struct ip_addr ours = socket_source_toward(&peer->remote);

    for (uint32_t i = 0; i < mirror->network->address_count; i++)
        if (ip_eq(&mirror->network->addresses[i].addr, &ours))
            return mirror->network->addresses[i].interface == peer->interface;
    return false;
}

void mirror_tell_all(struct mirror *mirror)
{
    const struct config *config = mirror->runtime->config;

    for (guint i = 0; i < config->interfaces->len; i++)
        mirror->indexes[i] = if_nametoindex(INTERFACE(config, i)->name.text);
    tell_network(mirror);
    dump(mirror, RTM_GETNEIGH, take_neighbour);
}

static int take_event(const struct nlmsghdr *message, void *argument)
{
    struct mirror *mirror = argument;

    if (message->nlmsg_type == RTM_NEWNEIGH || message->nlmsg_type == RTM_DELNEIGH)
        return take_neighbour(message, mirror);
    if (!mirror->settle.event)
        timer_start(&mirror->settle, mirror->runtime->base, SETTLE_MS, tell_network, mirror);
    return MNL_CB_OK;
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct mirror *mirror = argument;
    _Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER];

    (void)fd;
    (void)what;
    ssize_t len = mnl_socket_recvfrom(mirror->events, buffer, sizeof(buffer));
    if (len > 0)
        mnl_cb_run(buffer, (size_t)len, 0, 0, take_event, mirror);
    else if (errno == ENOBUFS)
        mirror_tell_all(mirror);
}

struct mirror *mirror_new(struct runtime *runtime, struct link *link, deferred_fn *changed,
                          void *owner, char **error)
{
    struct mirror *mirror = g_new(struct mirror, 1);

    *mirror = (struct mirror){runtime, link, changed, owner};
    mirror->network = g_new0(struct api_network, 1);
    mirror->requests = netlink_open(0);
    mirror->events = netlink_open(RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_IFADDR |
                                  RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE);
    if (!mirror->requests || !mirror->events) {
        *error = g_strdup_printf("cannot open a netlink socket: %s", g_strerror(errno));
        mirror_free(mirror);
        return NULL;
    }
    int fd = mnl_socket_get_fd(mirror->events);
    setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){EVENT_BUFFER}, sizeof(int));
    mirror->readable = event_new(runtime->base, fd, EV_READ | EV_PERSIST, on_readable, mirror);
    event_add(mirror->readable, NULL);
    return mirror;
}

void mirror_free(struct mirror *mirror)
{
    timer_stop(&mirror->settle);
    g_clear_pointer(&mirror->readable, event_free);
    g_clear_pointer(&mirror->requests, mnl_socket_close);
    g_clear_pointer(&mirror->events, mnl_socket_close);
    g_free(mirror->network);
    g_free(mirror);
}

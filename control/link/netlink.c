#include "control/link/netlink.h"

#include <errno.h>

struct mnl_socket *netlink_open(unsigned groups)
{
    struct mnl_socket *socket =
        mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | (groups ? SOCK_NONBLOCK : 0));

    if (socket && mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID) != 0) {
        mnl_socket_close(socket);
        return NULL;
    }
    return socket;
}

void *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags, size_t size)
{
    request->header = mnl_nlmsg_put_header(request->buffer);
    request->header->nlmsg_type = type;
    request->header->nlmsg_flags = NLM_F_REQUEST | flags | (flags == NLM_F_DUMP ? 0 : NLM_F_ACK);
    return mnl_nlmsg_put_extra_header(request->header, size);
}

void netlink_put_address(struct netlink_request *request, uint16_t type, const struct ip_addr *addr)
{
    mnl_attr_put(request->header, type, ip_wire_size(addr), ip_wire(addr));
}

bool netlink_ask(struct mnl_socket *socket, struct netlink_request *request, mnl_cb_t take,
                 void *argument)
{
    _Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER];
    int result = MNL_CB_OK;

    if (mnl_socket_sendto(socket, request->header, request->header->nlmsg_len) < 0)
        return false;
    while (result == MNL_CB_OK) {
        int len = (int)mnl_socket_recvfrom(socket, buffer, sizeof(buffer));
        if (len < 0 && errno != EINTR)
            return false;
        /* A dump that a change interrupted is read to its end: the change brings another. */
        int left = len;
        for (struct nlmsghdr *message = (void *)buffer; mnl_nlmsg_ok(message, left);
             message = mnl_nlmsg_next(message, &left))
            message->nlmsg_flags &= ~NLM_F_DUMP_INTR;
        if (len >= 0)
            result = mnl_cb_run(buffer, (size_t)len, 0, 0, take, argument);
    }
    return result == MNL_CB_STOP;
}

static int note_attribute(const struct nlattr *attribute, void *argument)
{
    const struct nlattr **attributes = argument;

    if (mnl_attr_get_type(attribute) <= NETLINK_MAX_ATTRIBUTE)
        attributes[mnl_attr_get_type(attribute)] = attribute;
    return MNL_CB_OK;
}

void netlink_attributes(const struct nlmsghdr *message, size_t size,
                        const struct nlattr *attributes[NETLINK_MAX_ATTRIBUTE + 1])
{
    for (int type = 0; type <= NETLINK_MAX_ATTRIBUTE; type++)
        attributes[type] = NULL;
    mnl_attr_parse(message, (unsigned)size, note_attribute, attributes);
}

struct ip_addr netlink_address(const struct nlattr *attribute)
{
    uint16_t size = attribute ? mnl_attr_get_payload_len(attribute) : 0;
    return size == 4 || size == 16 ? ip_from_wire(mnl_attr_get_payload(attribute), size == 4)
                                   : (struct ip_addr){{0}};
}

/* Requests to the kernel's routing socket. */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include "dataplane/sip/ip.h"

#define NETLINK_BUFFER 32768
#define NETLINK_MAX_ATTRIBUTE 63

struct netlink_request {
    _Alignas(struct nlmsghdr) char buffer[512];
    struct nlmsghdr *header;
};

/* `groups` are those to hear from; with any, the socket does not block. NULL with errno set. */
struct mnl_socket *netlink_open(unsigned groups);
/* Returns the zeroed structure, of `size`, that follows the header. */
void *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags, size_t size);
void netlink_put_address(struct netlink_request *request, uint16_t type,
                         const struct ip_addr *addr);
/* Sends it, and gives each message of the answer to `take`, if any. False with errno set. */
bool netlink_ask(struct mnl_socket *socket, struct netlink_request *request, mnl_cb_t take,
                 void *argument);
/* Indexes a message's attributes by type. `size` is that of its fixed structure. */
void netlink_attributes(const struct nlmsghdr *message, size_t size,
                        const struct nlattr *attributes[NETLINK_MAX_ATTRIBUTE + 1]);
/* Unset if the attribute is absent or is no address. */
struct ip_addr netlink_address(const struct nlattr *attribute);

static inline uint8_t family_of(const struct ip_addr *addr)
{
    return ip_is_v4(addr) ? AF_INET : AF_INET6;
}

#include "dataplane/net/multicast.h"

#include <endian.h>

#include "dataplane/api/log.h"

/* What one message to the parent holds, for the virtual functions of igb and ixgbe. */
#define MAILBOX_GROUPS 30

static const struct rte_ether_addr SLOW_PROTOCOLS = {{0x01, 0x80, 0xc2, 0, 0, 0x02}};

static bool is_of_port(const struct ports *ports, const struct port *port, struct str name)
{
    for (unsigned i = 0; i < ports->interface_count; i++)
        if (ports->interfaces[i].port == port &&
            str_eq(name, str_of(ports->interfaces[i].config->name)))
            return true;
    return false;
}

static void join(struct multicast_groups *groups, const struct rte_ether_addr *group)
{
    for (uint32_t i = 0; i < groups->count; i++)
        if (rte_is_same_ether_addr(&groups->list[i], group))
            return;
    if (groups->count < MULTICAST_MAX_GROUPS)
        groups->list[groups->count++] = *group;
    else
        groups->has_more = true;
}

struct multicast_groups multicast_read(FILE *table, const struct ports *ports,
                                       const struct port *port)
{
    struct multicast_groups groups = {0};
    char name[IF_NAMESIZE];
    char hex[16];

    if (port->is_lacp)
        join(&groups, &SLOW_PROTOCOLS);
    while (fscanf(table, "%*s %15s %*s %*s %15s%*[^\n]", name, hex) == 2) {
        uint64_t address = htobe64(strtoull(hex, NULL, 16) << 16);
        struct rte_ether_addr group;
        memcpy(&group, &address, sizeof(group));
        if (is_of_port(ports, port, str_of(name)))
            join(&groups, &group);
    }
    return groups;
}

bool multicast_is_cut_short(const struct multicast_groups *groups, const struct device *device)
{
    if (device_has_driver(device, "net_ixgbe_vf") || device_has_driver(device, "net_e1000_igb_vf"))
        return groups->count > MAILBOX_GROUPS;
    return groups->has_more && device_has_driver(device, "net_iavf");
}

void multicast_follow(const struct ports *ports, const struct port *port,
                      struct multicast_groups *told)
{
    FILE *table = fopen("/proc/net/dev_mcast", "re");

    if (!table)
        return;
    struct multicast_groups groups = multicast_read(table, ports, port);
    fclose(table);
    if (groups.count == told->count && groups.has_more == told->has_more &&
        memcmp(groups.list, told->list, groups.count * sizeof(groups.list[0])) == 0)
        return;
    *told = groups;
    FOR_EACH_CABLED(device, port) {
        int result = device->link == API_LINK_RESETTING
                         ? 0
                         : rte_eth_dev_set_mc_addr_list(device->id, groups.list, groups.count);
        if ((result != 0 && result != -ENOTSUP) || multicast_is_cut_short(&groups, device))
            log_line("%s does not take all the multicast groups, so IPv6 and VRRP may not work; on "
                     "a virtual function's host, run `ip link set PF vf N trust on`",
                     device->name);
    }
}

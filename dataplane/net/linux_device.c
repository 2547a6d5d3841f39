#include "dataplane/net/linux_device.h"

#include <errno.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <limits.h>
#include <linux/ethtool.h>
#include <linux/if_link.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define NOTE_VERSION 1

static const struct {
    const char *family, *name;
    char value;
} settings[LINUX_DEVICE_SETTINGS] = {
    {"ipv4", "arp_ignore", '8'},
    {"ipv4", "rp_filter", '1'},
    {"ipv6", "disable_ipv6", '1'},
};

int interface_ioctl(const char *name, unsigned long command, struct ifreq *request)
{
    if (strlen(name) >= sizeof(request->ifr_name))
        return -ENODEV;
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    snprintf(request->ifr_name, sizeof(request->ifr_name), "%s", name);
    int result = ioctl(fd, command, request) == 0 ? 0 : -errno;
    close(fd);
    return result;
}

static bool ask_ethtool(const char *name, void *command)
{
    return interface_ioctl(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = command}) == 0;
}

unsigned linux_device_queues(const char *name)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};

    return ask_ethtool(name, &channels) && channels.combined_count ? channels.combined_count : 1;
}

bool linux_device_has_link(const struct linux_device *device)
{
    struct ethtool_value carrier = {.cmd = ETHTOOL_GLINK};
    struct ifreq request = {0};

    if (interface_ioctl(device->name, SIOCGIFFLAGS, &request) != 0)
        return false;
    /* The flag can follow the carrier by a second, and not every driver can be asked for that. */
    return ask_ethtool(device->name, &carrier) ? carrier.data : request.ifr_flags & IFF_RUNNING;
}

uint32_t linux_device_speed(const struct linux_device *device)
{
    struct ethtool_cmd link = {.cmd = ETHTOOL_GSET};

    return ask_ethtool(device->name, &link) && ethtool_cmd_speed(&link) != (uint32_t)SPEED_UNKNOWN
               ? ethtool_cmd_speed(&link)
               : 0;
}

struct linux_losses linux_device_losses(const struct linux_device *device)
{
    const struct linux_losses *before = &device->lost_before;
    struct linux_losses losses = {0};
    struct ifaddrs *all;

    if (getifaddrs(&all) != 0)
        return losses;
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        const struct rtnl_link_stats *stats = each->ifa_data;
        if (stats && strcmp(each->ifa_name, device->name) == 0)
            losses = (struct linux_losses){
                stats->rx_dropped + stats->rx_missed_errors - before->rx_dropped,
                stats->rx_errors - before->rx_errors,
                stats->tx_dropped + stats->tx_errors - before->tx_dropped};
    }
    freeifaddrs(all);
    return losses;
}

bool linux_device_was_replaced(const struct linux_device *device)
{
    unsigned index = if_nametoindex(device->name);

    return index && index != device->before.index;
}

/* Returns the value that it had, or 0 if it could not be changed. */
static char exchange_setting(const char *device, unsigned index, char value)
{
    char path[128];
    char old = 0;

    snprintf(path, sizeof(path), "/proc/sys/net/%s/conf/%s/%s", settings[index].family, device,
             settings[index].name);
    int fd = open(path, O_RDWR | O_CLOEXEC);
    if (fd < 0)
        return 0;
    if (read(fd, &old, 1) != 1 || pwrite(fd, &value, 1, 0) != 1)
        old = 0;
    close(fd);
    return old;
}

static const char *note_path(const struct linux_device *device, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/device.%s", device->run_dir, device->name);
    return path;
}

/* A dataplane that was killed put nothing back, so its note knows better than the device. */
static void exchange_note(struct linux_device *device)
{
    char path[PATH_MAX];
    __typeof__(device->before) noted;

    int fd = open(note_path(device, path), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return;
    if (read(fd, &noted, sizeof(noted)) == sizeof(noted) && noted.version == NOTE_VERSION &&
        noted.index == device->before.index)
        device->before = noted;
    else if (pwrite(fd, &device->before, sizeof(noted), 0) != sizeof(noted))
        unlink(path);
    close(fd);
}

int linux_device_claim(struct linux_device *device, const char *name, uint32_t mtu,
                       const char *run_dir)
{
    struct ifreq request = {0};

    int result = interface_ioctl(name, SIOCGIFMTU, &request);
    if (result == 0 && (uint32_t)request.ifr_mtu < mtu) {
        request.ifr_mtu = (int)mtu;
        result = interface_ioctl(name, SIOCSIFMTU, &request);
    }
    if (result != 0 || (result = interface_ioctl(name, SIOCGIFFLAGS, &request)) != 0)
        return result;

    *device =
        (struct linux_device){.run_dir = run_dir, .before = {NOTE_VERSION, if_nametoindex(name)}};
    snprintf(device->name, sizeof(device->name), "%s", name);
    for (unsigned i = 0; i < LINUX_DEVICE_SETTINGS; i++)
        device->before.settings[i] = exchange_setting(name, i, settings[i].value);
    device->before.all_multicast = (request.ifr_flags & IFF_ALLMULTI) != 0;
    exchange_note(device);
    device->lost_before = linux_device_losses(device);
    request.ifr_flags |= IFF_UP | IFF_ALLMULTI;
    return interface_ioctl(name, SIOCSIFFLAGS, &request);
}

void linux_device_release(struct linux_device *device)
{
    struct ifreq request = {0};
    char path[PATH_MAX];

    if (!device->name[0])
        return;
    for (unsigned i = 0; i < LINUX_DEVICE_SETTINGS; i++)
        if (device->before.settings[i])
            exchange_setting(device->name, i, device->before.settings[i]);
    if (!device->before.all_multicast &&
        interface_ioctl(device->name, SIOCGIFFLAGS, &request) == 0) {
        request.ifr_flags &= ~IFF_ALLMULTI;
        interface_ioctl(device->name, SIOCSIFFLAGS, &request);
    }
    unlink(note_path(device, path));
    device->name[0] = '\0';
}

#include "dataplane/net/linux_device.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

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

unsigned linux_device_queues(const char *name)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (char *)&channels};

    if (interface_ioctl(name, SIOCETHTOOL, &request) != 0 || !channels.combined_count)
        return 1;
    return channels.combined_count;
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

int linux_device_claim(struct linux_device *device, const char *name, uint32_t mtu)
{
    struct ifreq request = {0};

    int result = interface_ioctl(name, SIOCGIFMTU, &request);
    if (result == 0 && (uint32_t)request.ifr_mtu < mtu) {
        request.ifr_mtu = (int)mtu;
        result = interface_ioctl(name, SIOCSIFMTU, &request);
    }
    if (result != 0 || (result = interface_ioctl(name, SIOCGIFFLAGS, &request)) != 0)
        return result;

    snprintf(device->name, sizeof(device->name), "%s", name);
    for (unsigned i = 0; i < LINUX_DEVICE_SETTINGS; i++)
        device->settings[i] = exchange_setting(name, i, settings[i].value);
    device->all_multicast = request.ifr_flags & IFF_ALLMULTI;
    request.ifr_flags |= IFF_UP | IFF_ALLMULTI;
    return interface_ioctl(name, SIOCSIFFLAGS, &request);
}

void linux_device_release(struct linux_device *device)
{
    struct ifreq request = {0};

    if (!device->name[0])
        return;
    for (unsigned i = 0; i < LINUX_DEVICE_SETTINGS; i++)
        if (device->settings[i])
            exchange_setting(device->name, i, device->settings[i]);
    if (!device->all_multicast && interface_ioctl(device->name, SIOCGIFFLAGS, &request) == 0) {
        request.ifr_flags &= ~IFF_ALLMULTI;
        interface_ioctl(device->name, SIOCSIFFLAGS, &request);
    }
    device->name[0] = '\0';
}

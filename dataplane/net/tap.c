#include "dataplane/net/tap.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/if_tun.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define RAW_BUFFER (4 << 20)

/* For all the TAPs, until the process ends. It stays 0 if the kernel gives none. */
static aio_context_t aio;

static int open_raw(int family, const char *name)
{
    int fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_RAW);
    if (fd >= 0) {
        setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, name, (socklen_t)strlen(name));
        /* Packets that wait for one dead neighbour must not use up the room of the others. */
        setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){RAW_BUFFER}, sizeof(int));
    }
    return fd;
}

int tap_open(struct tap *tap, const struct interface *interface)
{
    const char *name = interface->config->name;
    struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};

    *tap =
        (struct tap){.raw = {-1, -1}, .fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC)};
    if (tap->fd < 0)
        return -errno;
    tap->interface = interface;
    if (!aio)
        syscall(SYS_io_setup, TAP_MOST_FRAMES, &aio);
    snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
    if (ioctl(tap->fd, TUNSETIFF, &request) != 0)
        return errno == EINVAL ? -EEXIST : -errno;
    if (ioctl(tap->fd, TUNSETPERSIST, 1) != 0)
        return -errno;

    request.ifr_hwaddr.sa_family = ARPHRD_ETHER;
    memcpy(request.ifr_hwaddr.sa_data, &interface->port->mac, RTE_ETHER_ADDR_LEN);
    int result = interface_ioctl(name, SIOCSIFHWADDR, &request);
    request.ifr_mtu = (int)interface->config->mtu;
    if (result != 0 || (result = interface_ioctl(name, SIOCSIFMTU, &request)) != 0)
        return result;
    /* A kernel may have no IPv6. */
    tap->raw[false] = open_raw(AF_INET6, name);
    tap->raw[true] = open_raw(AF_INET, name);
    return tap->raw[true] < 0 ? -errno : 0;
}

void tap_close(struct tap *tap)
{
    if (!tap->interface)
        return;
    ioctl(tap->fd, TUNSETPERSIST, 0);
    close(tap->fd);
    for (size_t i = 0; i < ARRAY_SIZE(tap->raw); i++)
        if (tap->raw[i] >= 0)
            close(tap->raw[i]);
    tap->interface = NULL;
}

void tap_set_carrier(const struct tap *tap, bool up)
{
    ioctl(tap->fd, TUNSETCARRIER, &(int){up});
}

/*
 * Returns how many it has dealt with. A TAP never waits, so each write is over as io_submit()
 * returns. The gain is that control, woken by the first frame, does not take the CPU for each.
 */
static unsigned write_together(struct tap_frame *frames, unsigned count)
{
    struct iocb writes[TAP_MOST_FRAMES];
    struct iocb *list[TAP_MOST_FRAMES];
    struct io_event results[TAP_MOST_FRAMES];

    for (unsigned i = 0; i < count; i++) {
        writes[i] = (struct iocb){.aio_data = i,
                                  .aio_lio_opcode = IOCB_CMD_PWRITEV,
                                  .aio_fildes = (uint32_t)frames[i].tap->fd,
                                  .aio_buf = (uintptr_t)frames[i].pieces,
                                  .aio_nbytes = frames[i].count};
        list[i] = &writes[i];
    }
    long submitted = syscall(SYS_io_submit, aio, (long)count, list);
    if (submitted <= 0)
        return 0;
    long done = syscall(SYS_io_getevents, aio, 0L, submitted, results, NULL);
    for (long i = 0; i < done; i++)
        frames[results[i].data].is_taken = results[i].res > 0;
    return (unsigned)submitted;
}

void tap_write(struct tap_frame *frames, unsigned count)
{
    for (unsigned i = aio && count > 1 ? write_together(frames, count) : 0; i < count; i++)
        frames[i].is_taken = writev(frames[i].tap->fd, frames[i].pieces, (int)frames[i].count) > 0;
}

bool tap_send_packet(const struct tap *tap, struct str packet)
{
    struct sockaddr_in to4 = {.sin_family = AF_INET};
    struct sockaddr_in6 to6 = {.sin6_family = AF_INET6};

    if (packet.p[0] >> 4 == 4) {
        memcpy(&to4.sin_addr, packet.p + 16, sizeof(to4.sin_addr));
        return sendto(tap->raw[true], packet.p, packet.len, 0, (struct sockaddr *)&to4,
                      sizeof(to4)) >= 0;
    }
    memcpy(&to6.sin6_addr, packet.p + 24, sizeof(to6.sin6_addr));
    return sendto(tap->raw[false], packet.p, packet.len, 0, (struct sockaddr *)&to6, sizeof(to6)) >=
           0;
}

struct rte_mbuf *tap_read(const struct tap *tap)
{
    const struct interface *interface = tap->interface;
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(interface->port->pool);

    if (!mbuf)
        return NULL;
    ssize_t len = read(tap->fd, rte_pktmbuf_mtod(mbuf, char *), rte_pktmbuf_tailroom(mbuf));
    if (len < RTE_ETHER_HDR_LEN) {
        rte_pktmbuf_free(mbuf);
        return NULL;
    }
    mbuf->pkt_len = mbuf->data_len = (uint16_t)len;
    interface_tag(interface, mbuf);
    return mbuf;
}

#include "control/base/backlog.h"

#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>

static void check(void *argument);

static void check_later(struct backlog *backlog)
{
    timer_start(&backlog->check, backlog->base, backlog->seconds * 1000ULL, check, backlog);
}

uint64_t backlog_taken(int fd)
{
    struct tcp_info info = {0};

    getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof(info)});
    return info.tcpi_bytes_acked;
}

static void check(void *argument)
{
    struct backlog *backlog = argument;
    uint64_t taken = backlog_taken(backlog->fd);
    int in_kernel = 0;

    ioctl(backlog->fd, SIOCOUTQ, &in_kernel);
    size_t waiting = (size_t)in_kernel + backlog->events->unsent(backlog->owner);
    if (!waiting)
        return;
    if (taken < backlog->due) {
        setsockopt(backlog->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0},
                   sizeof(struct linger));
        backlog->events->stalled(backlog->owner);
        return;
    }
    backlog->due = taken + waiting;
    check_later(backlog);
}

void backlog_watch(struct backlog *backlog, struct event_base *base, int fd, uint32_t seconds,
                   const struct backlog_events *events, void *owner)
{
    if (backlog->check.event)
        return;
    *backlog = (struct backlog){
        .base = base, .fd = fd, .seconds = seconds, .events = events, .owner = owner};
    check_later(backlog);
}

void backlog_stop(struct backlog *backlog)
{
    timer_stop(&backlog->check);
}

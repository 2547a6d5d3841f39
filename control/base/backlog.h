/* Finds a TCP peer that reads too slowly, or not at all. */
#pragma once

#include "control/base/timer.h"

struct backlog_events {
    /* How much the owner has yet to give to the kernel. It may say too little. */
    size_t (*unsent)(const void *owner);
    /* It must close the socket. The kernel then drops what it holds for it. */
    deferred_fn *stalled;
};

/* Lives inside the connection's owner. Start with zeros. */
struct backlog {
    struct timer check;
    struct event_base *base;
    int fd;
    uint32_t seconds;
    uint64_t due; /* how much of the stream the peer must have taken by the next check */
    const struct backlog_events *events;
    void *owner;
};

/* Call it with each write. What waits for the peer at one check must be gone by the next. */
void backlog_watch(struct backlog *backlog, struct event_base *base, int fd, uint32_t seconds,
                   const struct backlog_events *events, void *owner);
void backlog_stop(struct backlog *backlog);
/* How much of the stream the peer has acknowledged. */
uint64_t backlog_taken(int fd);

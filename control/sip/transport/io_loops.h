/*
 * The event loops that sockets are served on. TLS handshakes have threads of their own, which yield
 * to all others. Open connections are spread over the stream threads, or with none stay on the main
 * loop; the same letters pass either way.
 */
#pragma once

#include "control/base/list.h"
#include "control/base/mailbox.h"

#define IO_READ_SIZE (64U << 10)

/* One letter's data. */
struct io_piece {
    struct str data;
    guint next; /* of the same socket, counted from 1; 0 for none */
};

struct io_loop {
    struct event_base *base;
    struct mailbox mailbox;
    pthread_t thread;
    bool has_thread, yields;
    unsigned sockets;      /* the main thread counts them */
    struct list unflushed; /* sockets */
    GArray *pieces;        /* what they have to write */
    char buffer[IO_READ_SIZE];
};

struct io_loops {
    struct mailbox home; /* the main loop's */
    GPtrArray *carriers, *handshakers;
    struct io_loop *urgent_handshaker;
    deferred_fn *flush;
    _Atomic bool behind; /* the main loop wants no more input than it asks for */
};

/* `flush` is given each loop after that has read its letters, and `after` is the main loop's. */
void io_loops_init(struct io_loops *loops, struct event_base *base, unsigned threads,
                   deferred_fn *flush, deferred_fn *after, void *argument);
/* Every letter is read first. */
void io_loops_clear(struct io_loops *loops);
/* Both return the loop that has fewest sockets. An `urgent` handshake waits behind no others. */
struct io_loop *io_loops_carrier(struct io_loops *loops);
struct io_loop *io_loops_handshaker(struct io_loops *loops, bool urgent);
/* How many CPUs this process may use. */
unsigned io_cpu_count(void);

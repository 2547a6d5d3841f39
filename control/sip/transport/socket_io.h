/* A socket on the loop that serves it, and the letters between that and the main loop. */
#pragma once

#include <event2/event_struct.h>

#include "control/base/text.h"
#include "control/sip/transport/stream_socket.h"

enum socket_reading {
    SOCKET_MAY_READ,
    SOCKET_HAS_READ, /* the main loop has yet to allow more */
    SOCKET_PARKED,   /* and there is more, so it is no longer watched */
};

struct socket_progress {
    size_t size;
    bool blocked;
};

struct socket_end {
    bool orderly;
    const char *refusal;
};

/* What a loop tells the main one. */
struct socket_letters {
    letter_fn *opened, *received;
    letter_fn *sent; /* a socket_progress */
    letter_fn *broken;
    letter_fn *ended; /* a socket_end */
    letter_fn *gone;  /* its last */
};

struct stream_socket {
    /* These do not change. */
    struct io_loops *loops;
    const struct socket_letters *letters;
    int fd;
    bool urgent;
    _Atomic uint8_t reading;

    /* The main loop's. It changes `loop` only while no other has the socket. */
    struct io_loop *loop;
    const struct socket_events *events;
    void *owner;    /* NULL once it is closed */
    GString *early; /* what was written before it opened; NULL from then on */

    /* Its own loop's. */
    SSL *tls;
    struct event readable;
    struct event *writable; /* these two only while the kernel has no room */
    struct evbuffer *output;
    struct list unflushed;
    guint first_piece, last_piece;
    bool is_watched, finishing, is_broken;
};

/* What the main loop tells a socket's own. After `opened`, that loop no longer has it. */
letter_fn socket_io_open, socket_io_carry, socket_io_read, socket_io_write, socket_io_finish,
    socket_io_close;
/* Writes what the letters have brought, with one call for each socket. */
void socket_io_flush(void *loop);

/*
 * A TCP or TLS socket as the main loop sees it. The system calls and the cryptography are done on
 * one of the io_loops, by socket_io.c.
 */
#pragma once

#include <openssl/ssl.h>

#include "control/sip/transport/io_loops.h"

/* None comes from inside one of the calls below, and none after stream_socket_close(). */
struct socket_events {
    void (*opened)(void *owner);
    /* Nothing more is read until stream_socket_read_on(). With no `data`, it only asks for that. */
    void (*received)(void *owner, struct str data);
    /* The kernel has taken `size` more. If it is `blocked`, it has no room for the rest. */
    void (*sent)(void *owner, size_t size, bool blocked);
    /* It can send no more. What the peer sent before may still be read. */
    void (*broken)(void *owner);
    /* All has been read. `refusal` says what is wrong with the peer's certificate, or is NULL. */
    void (*ended)(void *owner, bool orderly, const char *refusal);
};

void stream_sockets_init(struct io_loops *loops, struct event_base *base, unsigned threads,
                         deferred_fn *after, void *argument);

/*
 * Takes `fd`, and `tls` if there is one. One that was accepted and has no TLS is open at once, and
 * does not say so. One that is `urgent` is a server's, and waits behind no phones.
 */
struct stream_socket *stream_socket_new(struct io_loops *loops, int fd, SSL *tls, bool dialled,
                                        bool urgent, const struct socket_events *events,
                                        void *owner);
void stream_socket_read_on(struct stream_socket *socket);
/* Also before it is open. */
void stream_socket_write(struct stream_socket *socket, struct str data);
/* Ends our direction, once all is written. */
void stream_socket_finish(struct stream_socket *socket);
void stream_socket_close(struct stream_socket *socket);
/* For questions to the kernel. */
int stream_socket_fd(const struct stream_socket *socket);

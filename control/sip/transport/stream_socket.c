#include "control/sip/transport/socket_io.h"

static void tell(struct stream_socket *socket, letter_fn *letter, struct str text)
{
    mailbox_post(&socket->loop->mailbox, letter, socket, text);
}

static void hand_to(struct stream_socket *socket, struct io_loop *loop, letter_fn *first)
{
    if (socket->loop)
        socket->loop->sockets--;
    socket->loop = loop;
    loop->sockets++;
    tell(socket, first, STR_NONE);
}

static void on_opened(void *argument, struct str nothing)
{
    struct stream_socket *socket = argument;

    (void)nothing;
    if (!socket->owner)
        return;
    g_autoptr(GString) early = g_steal_pointer(&socket->early);
    hand_to(socket, io_loops_carrier(socket->loops), socket_io_carry);
    if (early->len)
        stream_socket_write(socket, text_of(early));
    socket->events->opened(socket->owner);
}

static void on_received(void *argument, struct str data)
{
    const struct stream_socket *socket = argument;

    if (socket->owner)
        socket->events->received(socket->owner, data);
}

static void on_sent(void *argument, struct str text)
{
    const struct stream_socket *socket = argument;
    struct socket_progress progress;

    memcpy(&progress, text.p, sizeof(progress));
    if (socket->owner)
        socket->events->sent(socket->owner, progress.size, progress.blocked);
}

static void on_broken(void *argument, struct str nothing)
{
    const struct stream_socket *socket = argument;

    (void)nothing;
    if (socket->owner)
        socket->events->broken(socket->owner);
}

static void on_ended(void *argument, struct str text)
{
    const struct stream_socket *socket = argument;
    struct socket_end end;

    memcpy(&end, text.p, sizeof(end));
    if (socket->owner)
        socket->events->ended(socket->owner, end.orderly, end.refusal);
}

static void on_gone(void *socket, struct str nothing)
{
    (void)nothing;
    g_free(socket);
}

void stream_sockets_init(struct io_loops *loops, struct event_base *base, unsigned threads,
                         deferred_fn *after, void *argument)
{
    io_loops_init(loops, base, threads, socket_io_flush, after, argument);
}

struct stream_socket *stream_socket_new(struct io_loops *loops, int fd, SSL *tls, bool dialled,
                                        bool urgent, const struct socket_events *events,
                                        void *owner)
{
    static const struct socket_letters letters = {on_opened, on_received, on_sent,
                                                  on_broken, on_ended,    on_gone};
    struct stream_socket *socket = g_new(struct stream_socket, 1);

    *socket = (struct stream_socket){loops,
                                     &letters,
                                     fd,
                                     urgent,
                                     .events = events,
                                     .owner = owner,
                                     .early = tls || dialled ? g_string_new(NULL) : NULL,
                                     .tls = tls};
    if (tls && !SSL_set_fd(tls, fd))
        g_error("out of memory");
    hand_to(socket, tls ? io_loops_handshaker(loops, urgent) : io_loops_carrier(loops),
            socket->early ? socket_io_open : socket_io_carry);
    return socket;
}

void stream_socket_read_on(struct stream_socket *socket)
{
    if (atomic_exchange(&socket->reading, SOCKET_MAY_READ) == SOCKET_PARKED)
        tell(socket, socket_io_read, STR_NONE);
}

void stream_socket_write(struct stream_socket *socket, struct str data)
{
    if (socket->early)
        append(socket->early, data);
    else
        tell(socket, socket_io_write, data);
}

void stream_socket_finish(struct stream_socket *socket)
{
    tell(socket, socket_io_finish, STR_NONE);
}

void stream_socket_close(struct stream_socket *socket)
{
    socket->owner = NULL;
    socket->loop->sockets--;
    g_clear_pointer(&socket->early, text_free);
    tell(socket, socket_io_close, STR_NONE);
}

int stream_socket_fd(const struct stream_socket *socket)
{
    return socket->fd;
}

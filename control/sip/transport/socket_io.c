#include "control/sip/transport/socket_io.h"

#include <errno.h>
#include <event2/buffer.h>
#include <openssl/err.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/sip/transport/tls.h"

#define TLS_RECORD SSL3_RT_MAX_PLAIN_LENGTH
/* With so much in its mailbox, the main loop is behind whether it knows or not. */
#define MOST_UNREAD (512U << 10)

#define AS_TEXT(value) ((struct str){(const char *)&(value), sizeof(value)})

/* What a read or a write has come to. */
enum io_result {
    IO_GOES_ON,
    IO_CLOSED,
    IO_FAILED,
};

static void tell(struct stream_socket *socket, letter_fn *letter, struct str text)
{
    mailbox_post(&socket->loops->home, letter, socket, text);
}

static void unwatch(struct stream_socket *socket)
{
    if (socket->is_watched)
        event_del(&socket->readable);
    socket->is_watched = false;
}

static void watch(struct stream_socket *socket, short what, event_callback_fn ready)
{
    unwatch(socket);
    event_assign(&socket->readable, socket->loop->base, socket->fd, what, ready, socket);
    event_add(&socket->readable, NULL);
    socket->is_watched = true;
}

static void end(struct stream_socket *socket, bool orderly)
{
    struct socket_end end = {orderly, tls_certificate_problem(socket->tls)};

    unwatch(socket);
    tell(socket, socket->letters->ended, AS_TEXT(end));
}

static enum io_result tls_result(const struct stream_socket *socket, int returned)
{
    int error = SSL_get_error(socket->tls, returned);

    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
        return IO_GOES_ON;
    /* Or the next socket on this thread would be blamed. */
    ERR_clear_error();
    return error == SSL_ERROR_ZERO_RETURN ? IO_CLOSED : IO_FAILED;
}

static void shake_hands(evutil_socket_t fd, short what, void *argument)
{
    struct stream_socket *socket = argument;
    int returned = socket->tls ? SSL_do_handshake(socket->tls) : 1;

    (void)fd;
    (void)what;
    if (returned == 1) {
        unwatch(socket);
        if (socket->tls)
            tls_settle(socket->tls);
        tell(socket, socket->letters->opened, STR_NONE);
    } else if (tls_result(socket, returned) == IO_GOES_ON) {
        watch(socket, SSL_want_write(socket->tls) ? EV_WRITE : EV_READ, shake_hands);
    } else {
        end(socket, false);
    }
}

static void on_connected(evutil_socket_t fd, short what, void *socket)
{
    int error = 0;

    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof(error)}) != 0 || error)
        end(socket, false);
    else
        shake_hands(fd, what, socket);
}

void socket_io_open(void *argument, struct str nothing)
{
    struct stream_socket *socket = argument;

    (void)nothing;
    /* A peer that says nothing costs no buffers. */
    if (socket->tls && SSL_is_server(socket->tls))
        watch(socket, EV_READ, shake_hands);
    else
        watch(socket, EV_WRITE, on_connected);
}

static enum io_result read_plain(const struct stream_socket *socket, size_t *size)
{
    ssize_t got = recv(socket->fd, socket->loop->buffer, IO_READ_SIZE, 0);

    *size = got > 0 ? (size_t)got : 0;
    if (got < 0)
        return errno == EAGAIN || errno == EINTR ? IO_GOES_ON : IO_FAILED;
    return got ? IO_GOES_ON : IO_CLOSED;
}

/* Each record is taken whole, so none waits inside OpenSSL, where the kernel cannot tell of it. */
static enum io_result read_tls(const struct stream_socket *socket, size_t *size)
{
    for (*size = 0; *size + TLS_RECORD <= IO_READ_SIZE;) {
        int got = SSL_read(socket->tls, socket->loop->buffer + *size, TLS_RECORD);
        if (got <= 0)
            return tls_result(socket, got);
        *size += (size_t)got;
    }
    return IO_GOES_ON;
}

static void read_once(struct stream_socket *socket)
{
    size_t size;
    enum io_result result = socket->tls ? read_tls(socket, &size) : read_plain(socket, &size);

    if (size) {
        socket->reading = SOCKET_HAS_READ;
        tell(socket, socket->letters->received, (struct str){socket->loop->buffer, size});
    }
    if (result != IO_GOES_ON)
        end(socket, result == IO_CLOSED && !socket->is_broken);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    struct stream_socket *socket = argument;
    const struct io_loops *loops = socket->loops;

    (void)fd;
    (void)what;
    if (atomic_compare_exchange_strong(&socket->reading, &(uint8_t){SOCKET_HAS_READ},
                                       SOCKET_PARKED)) {
        unwatch(socket);
    } else if (!socket->urgent && (loops->behind || loops->home.size > MOST_UNREAD)) {
        socket->reading = SOCKET_PARKED;
        unwatch(socket);
        tell(socket, socket->letters->received, STR_NONE);
    } else {
        read_once(socket);
    }
}

void socket_io_carry(void *socket, struct str nothing)
{
    (void)nothing;
    watch(socket, EV_READ | EV_PERSIST, on_readable);
}

void socket_io_read(void *socket, struct str nothing)
{
    socket_io_carry(socket, nothing);
    read_once(socket);
}

/* TLS must be offered the same bytes again, after it has taken none of a record. */
static enum io_result write_some(const struct stream_socket *socket, struct str data, size_t *size)
{
    if (!socket->tls) {
        ssize_t taken = send(socket->fd, data.p, data.len, MSG_NOSIGNAL);
        *size = taken > 0 ? (size_t)taken : 0;
        return taken >= 0 || errno == EAGAIN || errno == EINTR ? IO_GOES_ON : IO_FAILED;
    }
    for (*size = 0; *size < data.len;) {
        int taken = SSL_write(socket->tls, data.p + *size, (int)MIN(data.len - *size, TLS_RECORD));
        if (taken <= 0)
            return tls_result(socket, taken);
        *size += (size_t)taken;
    }
    return IO_GOES_ON;
}

static void drop_output(struct stream_socket *socket)
{
    list_remove(&socket->unflushed);
    g_clear_pointer(&socket->writable, event_free);
    g_clear_pointer(&socket->output, evbuffer_free);
}

static void shut_down(const struct stream_socket *socket)
{
    if (socket->tls && SSL_shutdown(socket->tls) < 0)
        ERR_clear_error();
    shutdown(socket->fd, SHUT_WR);
}

static void report_written(struct stream_socket *socket, enum io_result result, size_t size)
{
    struct socket_progress progress = {size, socket->output && evbuffer_get_length(socket->output)};

    socket->is_broken = result != IO_GOES_ON;
    if (socket->is_broken || !progress.blocked)
        drop_output(socket);
    if (socket->is_broken) {
        tell(socket, socket->letters->broken, STR_NONE);
        return;
    }
    tell(socket, socket->letters->sent, AS_TEXT(progress));
    if (socket->finishing && !progress.blocked)
        shut_down(socket);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
    struct stream_socket *socket = argument;
    size_t len = MIN(evbuffer_get_length(socket->output), IO_READ_SIZE);
    size_t size;

    (void)fd;
    (void)what;
    evbuffer_copyout(socket->output, socket->loop->buffer, len);
    enum io_result result = write_some(socket, (struct str){socket->loop->buffer, len}, &size);
    evbuffer_drain(socket->output, size);
    report_written(socket, result, size);
}

static void queue(struct stream_socket *socket, struct str data)
{
    if (!data.len)
        return;
    if (!socket->output) {
        socket->output = evbuffer_new();
        socket->writable =
            event_new(socket->loop->base, socket->fd, EV_WRITE | EV_PERSIST, on_writable, socket);
        event_add(socket->writable, NULL);
    }
    if (!socket->output || evbuffer_add(socket->output, data.p, data.len) != 0)
        g_error("out of memory");
}

/* The pieces from `*next` on, as far as they fit in the loop's buffer; or one that does not. */
static struct str gather(struct io_loop *loop, guint *next)
{
    struct writer out = writer_on(loop->buffer, sizeof(loop->buffer));

    while (*next) {
        const struct io_piece *piece = &g_array_index(loop->pieces, struct io_piece, *next - 1);
        bool fits = piece->data.len <= out.size - out.len;
        if (!fits && out.len)
            break;
        *next = piece->next;
        if (!out.len && (!fits || !*next))
            return piece->data;
        put(&out, piece->data);
    }
    return written(&out);
}

static void flush(struct stream_socket *socket)
{
    enum io_result result = IO_GOES_ON;
    size_t total = 0;

    list_remove(&socket->unflushed);
    for (guint next = socket->first_piece; next && result == IO_GOES_ON;) {
        struct str data = gather(socket->loop, &next);
        size_t size = 0;
        if (!socket->output)
            result = write_some(socket, data, &size);
        queue(socket, str_skip(data, size));
        total += size;
    }
    report_written(socket, result, total);
}

void socket_io_flush(void *argument)
{
    struct io_loop *loop = argument;

    for (struct list *first; (first = list_first(&loop->unflushed));)
        flush(OWNER_OF(first, struct stream_socket, unflushed));
    g_array_set_size(loop->pieces, 0);
}

void socket_io_write(void *argument, struct str data)
{
    struct stream_socket *socket = argument;
    GArray *pieces = socket->loop->pieces;

    if (socket->is_broken)
        return;
    if (socket->output) {
        queue(socket, data);
        return;
    }
    g_array_append_val(pieces, ((struct io_piece){data}));
    if (is_listed(&socket->unflushed))
        g_array_index(pieces, struct io_piece, socket->last_piece - 1).next = pieces->len;
    else
        socket->first_piece = pieces->len;
    socket->last_piece = pieces->len;
    list_append(&socket->loop->unflushed, &socket->unflushed);
}

void socket_io_finish(void *argument, struct str nothing)
{
    struct stream_socket *socket = argument;

    (void)nothing;
    socket->finishing = true;
    if (!socket->output && !is_listed(&socket->unflushed) && !socket->is_broken)
        shut_down(socket);
}

void socket_io_close(void *argument, struct str nothing)
{
    struct stream_socket *socket = argument;

    (void)nothing;
    unwatch(socket);
    drop_output(socket);
    g_clear_pointer(&socket->tls, tls_free);
    close(socket->fd);
    tell(socket, socket->letters->gone, STR_NONE);
}

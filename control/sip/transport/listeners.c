#include "control/sip/transport/listeners.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "control/sip/transport/stream_room.h"

/* The loop has other work too, and those that are displaced give back their descriptors later. */
#define MOST_AT_ONCE 32
#define PAUSE_MS 100
#define KEEP_IDLE_SECONDS 120

struct listener {
    struct streams *streams;
    struct event *readable;
    struct timer pause;
    uint8_t interface, transport;
};

void set_stream_options(int fd)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEP_IDLE_SECONDS}, sizeof(int));
}

static void admit(const struct listener *listener, int fd, struct endpoint remote)
{
    struct streams *streams = listener->streams;
    union socket_address local = {0};

    if (getsockname(fd, &local.any, &(socklen_t){sizeof(local)}) != 0) {
        close(fd);
        return;
    }
    struct sip_flow flow = {remote.addr, endpoint_of(&local.any).addr, remote.port,
                            0,           listener->transport,          listener->interface};
    enum stream_side side = stream_side_of(streams, &flow);
    if (stream_room_make_place(streams, side, &flow.remote))
        connection_new(streams, fd, &flow, side, NULL);
    else
        close(fd);
}

static void go_on(void *listener)
{
    event_add(((struct listener *)listener)->readable, NULL);
}

static void on_readable(evutil_socket_t socket, short what, void *argument)
{
    struct listener *listener = argument;
    union socket_address peer = {0};

    (void)what;
    for (unsigned i = 0; i < MOST_AT_ONCE; i++) {
        int fd =
            accept4(socket, &peer.any, &(socklen_t){sizeof(peer)}, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            admit(listener, fd, endpoint_of(&peer.any));
            continue;
        }
        /* The socket would stay readable, and the loop would spin. */
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            event_del(listener->readable);
            timer_start(&listener->pause, listener->streams->runtime->base, PAUSE_MS, go_on,
                        listener);
        }
        return;
    }
}

static void listener_free(void *argument)
{
    struct listener *listener = argument;
    int fd = event_get_fd(listener->readable);

    timer_stop(&listener->pause);
    event_free(listener->readable);
    close(fd);
    g_free(listener);
}

/* On every address, so that one which is added to the TAP later is served too. */
static bool listen_on(struct streams *streams, uint8_t interface, enum sip_transport transport,
                      char **error)
{
    const char *device = INTERFACE(streams->runtime->config, interface)->name.text;
    uint16_t port = config_port(streams->runtime->config, interface, transport);

    int fd = socket_listen((struct endpoint){{{0}}, port}, device);
    if (fd < 0 && errno == EAFNOSUPPORT)
        fd = socket_listen((struct endpoint){IP_V4_ANY, port}, device);
    if (fd < 0) {
        *error = g_strdup_printf("cannot listen on TCP port %u of %s: %s", port, device,
                                 g_strerror(errno));
        return false;
    }
    set_stream_options(fd);
    /* The answer to the first request carries its acknowledgement, as later ones do. */
    if (transport == SIP_TCP)
        setsockopt(fd, IPPROTO_TCP, TCP_QUICKACK, &(int){0}, sizeof(int));
    struct listener *listener = g_new(struct listener, 1);
    *listener = (struct listener){
        streams, event_new(streams->runtime->base, fd, EV_READ | EV_PERSIST, on_readable, listener),
        .interface = interface, .transport = transport};
    go_on(listener);
    g_ptr_array_add(streams->listeners, listener);
    return true;
}

bool listeners_open(struct streams *streams, char **error)
{
    const struct config *config = streams->runtime->config;

    listeners_close(streams);
    streams->listeners = g_ptr_array_new_with_free_func(listener_free);
    for (guint i = 0; i < config->interfaces->len; i++)
        if (!listen_on(streams, i, SIP_TCP, error) ||
            (config->tls.certificate.text && !listen_on(streams, i, SIP_TLS, error)))
            return false;
    return true;
}

void listeners_close(struct streams *streams)
{
    g_clear_pointer(&streams->listeners, g_ptr_array_unref);
}

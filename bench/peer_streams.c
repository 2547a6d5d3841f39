#include "bench/peer_streams.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "dataplane/sip/framing.h"
#include "dataplane/sip/lines.h"

#define READ_SIZE 65536

static socklen_t address_of(const char *text, uint16_t port, union socket_address *address)
{
    struct endpoint endpoint = {.port = port};

    ip_parse(str_of(text), &endpoint.addr);
    return socket_address_of(endpoint, address);
}

int peer_socket(int type, const char *address, uint16_t port)
{
    union socket_address own;
    int fd = socket(AF_INET, type, 0);

    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    /* A write blocks, and must never wait for a node that waits for us to read. */
    setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){16 << 20}, sizeof(int));
    if (type == SOCK_DGRAM)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){16 << 20}, sizeof(int));
    if (bind(fd, &own.any, address_of(address, port, &own)) != 0)
        g_error("cannot bind to %s:%u: %s", address, port, g_strerror(errno));
    return fd;
}

void peer_connect(int fd, const char *node)
{
    union socket_address to;

    if (connect(fd, &to.any, address_of(node, SIP_PORT, &to)) != 0 && errno != EINPROGRESS)
        g_error("cannot connect to %s: %s", node, g_strerror(errno));
}

static void take_stream(struct wire *wire, struct str data)
{
    struct sip_msg msg;
    size_t size;

    append(wire->input, data);
    struct str rest = text_of(wire->input);
    for (; rest.len &&
           sip_frame((struct str){rest.p, MIN(rest.len, SIP_MAX_HEAD)}, &msg, &size) ==
               SIP_FRAME_SIZED &&
           size <= rest.len;
         rest = str_skip(rest, size)) {
        if (msg.fault)
            sip_parse((struct str){rest.p, size}, &msg);
        wire->take(wire, &msg);
    }
    g_string_erase(wire->input, 0, (gssize)(wire->input->len - rest.len));
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    static char buffer[READ_SIZE];
    struct wire *wire = argument;
    struct sip_msg msg;
    ssize_t got;

    (void)what;
    while ((got = recv(fd, buffer, sizeof(buffer), MSG_DONTWAIT)) > 0 && !wire->is_stream) {
        sip_parse((struct str){buffer, (size_t)got}, &msg);
        wire->take(wire, &msg);
    }
    if (got > 0)
        take_stream(wire, (struct str){buffer, (size_t)got});
    else if (!got || errno != EAGAIN)
        event_del(wire->readable);
    if (wire->after)
        wire->after(wire);
}

struct wire *wire_new(struct event_base *base, int fd, wire_message_fn *take, void *owner)
{
    struct wire *wire = g_new(struct wire, 1);
    int type = 0;

    getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof(type)});
    *wire = (struct wire){event_new(base, fd, EV_READ | EV_PERSIST, on_readable, wire),
                          fd,
                          type == SOCK_STREAM,
                          take,
                          .owner = owner,
                          .input = g_string_new(NULL)};
    event_add(wire->readable, NULL);
    return wire;
}

void wire_free(struct wire *wire)
{
    event_free(wire->readable);
    close(wire->fd);
    text_free(wire->input);
    g_free(wire);
}

void wire_send(const struct wire *wire, GString *message)
{
    if (send(wire->fd, message->str, message->len, MSG_NOSIGNAL) != (ssize_t)message->len)
        g_error("cannot send: %s", g_strerror(errno));
    text_free(message);
}

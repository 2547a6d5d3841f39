/* New TCP connections, each of which sends one OPTIONS to the node and closes on the 200. */
#include <inttypes.h>
#include <stdio.h>

#include "bench/peer_streams.h"

#define OPEN_CONNECTIONS 64
#define LAST_WAIT_SECONDS 5

static struct {
    struct event_base *base;
    double end;
    uint64_t begun, right, wrong;
} visits;

static void begin_visit(void);

static void on_response(struct wire *wire, const struct sip_msg *msg)
{
    wire->owner = &visits;
    visits.right += msg->status == 200;
    visits.wrong += msg->status != 200;
}

static void after_read(struct wire *wire)
{
    if (!wire->owner)
        return;
    wire_free(wire);
    if (seconds_now() < visits.end)
        begin_visit();
    else if (visits.right + visits.wrong == visits.begun)
        event_base_loopbreak(visits.base);
}

static void on_connected(evutil_socket_t fd, short what, void *unused)
{
    struct wire *wire = wire_new(visits.base, fd, on_response, NULL);
    GString *out = g_string_new(NULL);

    (void)what;
    (void)unused;
    wire->after = after_read;
    g_string_printf(
        out,
        "OPTIONS sip:192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/TCP 192.0.2.10;rport;branch=z9hG4bK%x\r\n"
        "Max-Forwards: 70\r\nFrom: <sip:phone@a.example>;tag=1\r\nTo: <sip:192.0.2.1>\r\n"
        "Call-ID: %x\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n",
        g_random_int(), g_random_int());
    wire_send(wire, out);
}

static void begin_visit(void)
{
    int fd = peer_socket(SOCK_STREAM | SOCK_NONBLOCK, "192.0.2.10", 0);

    visits.begun++;
    peer_connect(fd, "192.0.2.1");
    event_base_once(visits.base, fd, EV_WRITE, on_connected, NULL, NULL);
}

int play_connections(double seconds)
{
    visits.base = event_base_new();
    visits.end = seconds_now() + seconds;
    for (unsigned i = 0; i < OPEN_CONNECTIONS; i++)
        begin_visit();
    event_base_loopexit(visits.base, &(struct timeval){(time_t)seconds + LAST_WAIT_SECONDS});
    event_base_dispatch(visits.base);
    printf("{\"right\": %" PRIu64 ", \"wrong\": %" PRIu64 ", \"rate\": %.0f}\n", visits.right,
           visits.begun - visits.right, (double)visits.right / seconds);
    return 0;
}

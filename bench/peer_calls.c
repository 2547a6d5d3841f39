/* Whole calls from phones on TCP, through the node, to a callee that keeps no state. */
#include <inttypes.h>
#include <stdio.h>

#include "bench/peer_streams.h"

#define PHONES 50
#define FIRST_PORT 5060
#define SECOND_PORT 5062
#define LAST_WAIT_SECONDS 5
#define SDP                                                                                  \
    "v=0\r\no=- 3915 3915 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n"      \
    "m=audio 40000 RTP/AVP 9 0 8 18 101\r\na=rtpmap:9 G722/8000\r\na=rtpmap:0 PCMU/8000\r\n" \
    "a=rtpmap:8 PCMA/8000\r\na=rtpmap:18 G729/8000\r\na=fmtp:18 annexb=no\r\n"               \
    "a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-16\r\na=ptime:20\r\na=sendrecv\r\n"
#define ABILITIES                                                                      \
    "Allow: INVITE, ACK, BYE, CANCEL, OPTIONS, NOTIFY, REFER, UPDATE, PRACK, INFO\r\n" \
    "Supported: replaces, timer, norefersub\r\nUser-Agent: bench-peer/1.0\r\n"

struct calls {
    struct event_base *base;
    struct call_plan plan;
    struct wire *phones[PHONES];
    uint16_t ports[PHONES];
    uint32_t run;
    double began;
    uint64_t begun, ended, wrong, acks;
};

struct callee {
    struct calls *calls;
    uint16_t port;
};

static void append_lines(GString *out, const struct sip_msg *msg, enum sip_header header)
{
    for (struct sip_field field = {0}; sip_next_line(msg, header, &field);)
        append(out, sip_field_line(msg, field));
}

static GString *finish(GString *out, bool has_sdp)
{
    g_string_append_printf(out, "%sContent-Length: %zu\r\n\r\n%s",
                           has_sdp ? ABILITIES "Content-Type: application/sdp\r\n" : "",
                           has_sdp ? strlen(SDP) : 0, has_sdp ? SDP : "");
    return out;
}

static void respond(const struct wire *wire, const struct sip_msg *request, const char *status,
                    struct str method)
{
    const struct callee *callee = wire->owner;
    bool makes_dialog = request->method == SIP_INVITE && strncmp(status, "100", 3) != 0;
    GString *out = g_string_sized_new(1024);

    g_string_printf(out, "SIP/2.0 %s\r\n", status);
    append_lines(out, request, SIP_H_VIA);
    if (makes_dialog) {
        append_lines(out, request, SIP_H_RECORD_ROUTE);
        g_string_append_printf(out, "Contact: <sip:bob@198.51.100.10:%u;transport=%s>\r\n",
                               callee->port, wire->is_stream ? "tcp" : "udp");
    }
    append_lines(out, request, SIP_H_FROM);
    append_lines(out, request, SIP_H_CALL_ID);
    g_string_append_printf(out, "To: %.*s%s\r\nCSeq: %u %.*s\r\n",
                           STR_FMT(sip_value(request, SIP_H_TO)),
                           request->to.tag.len          ? ""
                           : callee->port == FIRST_PORT ? ";tag=first"
                                                        : ";tag=second",
                           request->cseq, STR_FMT(method));
    wire_send(wire, finish(out, makes_dialog && *status == '2'));
}

/* A proxy's CANCEL has only its own Via, and the 487 must have all of the INVITE's. */
static void ring_until_cancelled(const struct wire *wire, const struct sip_msg *request)
{
    static GHashTable *ringing;
    g_autofree char *call_id = text_dup(request->call_id);
    struct sip_msg invite;

    if (!ringing)
        ringing = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    if (request->method == SIP_INVITE) {
        g_hash_table_insert(ringing, g_steal_pointer(&call_id), text_dup(request->text));
        return;
    }
    const char *text = g_hash_table_lookup(ringing, call_id);
    if (text && !sip_parse(str_of(text), &invite))
        respond(wire, &invite, "487 Request Terminated", invite.method_name);
    g_hash_table_remove(ringing, call_id);
}

static void on_request(struct wire *wire, const struct sip_msg *msg)
{
    const struct callee *callee = wire->owner;
    struct calls *calls = callee->calls;
    bool answers = callee->port == FIRST_PORT;

    if (msg->fault || !msg->is_request) {
        calls->wrong++;
    } else if (msg->method == SIP_ACK) {
        calls->acks++;
    } else if (msg->method != SIP_INVITE) {
        respond(wire, msg, "200 OK", msg->method_name);
    } else {
        respond(wire, msg, "100 Trying", msg->method_name);
        respond(wire, msg, "180 Ringing", msg->method_name);
        if (answers && !calls->plan.ringing)
            respond(wire, msg, "200 OK", msg->method_name);
    }
    if (!answers && !calls->plan.ringing &&
        (msg->method == SIP_INVITE || msg->method == SIP_CANCEL))
        ring_until_cancelled(wire, msg);
}

static GString *begin_request(const struct calls *calls, unsigned phone, const char *method,
                              struct str uri)
{
    GString *out = g_string_sized_new(1024);

    g_string_printf(out,
                    "%s %.*s SIP/2.0\r\nVia: SIP/2.0/TCP "
                    "192.0.2.10:%u;rport;branch=z9hG4bK%08x%08x\r\nMax-Forwards: 70\r\n",
                    method, STR_FMT(uri), calls->ports[phone], g_random_int(), g_random_int());
    return out;
}

static void begin_call(struct calls *calls)
{
    unsigned phone = calls->begun++ % PHONES;
    const char *uri = calls->plan.forks    ? "sip:bob@example.com"
                      : calls->plan.to_udp ? "sip:bob@udp.example"
                                           : "sip:bob@tcp.example";
    GString *out = begin_request(calls, phone, "INVITE", str_of(uri));

    g_string_append_printf(out,
                           "From: \"Phone %u\" <sip:phone%u@a.example>;tag=%08x\r\nTo: <%s>\r\n"
                           "Call-ID: %08x-%08x%08x@192.0.2.10\r\nCSeq: 1 INVITE\r\n"
                           "Contact: <sip:phone%u@192.0.2.10:%u;transport=tcp>\r\n",
                           phone, phone, g_random_int(), uri, calls->run, g_random_int(),
                           g_random_int(), phone, calls->ports[phone]);
    wire_send(calls->phones[phone], finish(out, true));
}

static void send_in_dialog(const struct calls *calls, unsigned phone, const struct sip_msg *ok,
                           const char *method, unsigned cseq)
{
    struct sip_values values = sip_values_of(ok, SIP_H_RECORD_ROUTE);
    struct sip_address contact;

    sip_parse_address(sip_value(ok, SIP_H_CONTACT), &contact);
    GString *out = begin_request(calls, phone, method, contact.uri);
    gssize routes = (gssize)out->len;
    for (struct str value; sip_next_value(&values, &value);) {
        g_autofree char *line = g_strdup_printf("Route: %.*s\r\n", STR_FMT(value));
        g_string_insert(out, routes, line);
    }
    append_lines(out, ok, SIP_H_FROM);
    append_lines(out, ok, SIP_H_TO);
    append_lines(out, ok, SIP_H_CALL_ID);
    g_string_append_printf(out, "CSeq: %u %s\r\n", cseq, method);
    wire_send(calls->phones[phone], finish(out, false));
}

/* An ACK for each call, and one for each fork that was cancelled. */
static uint64_t acks_due(const struct calls *calls)
{
    return calls->plan.ringing ? 0 : calls->ended * (calls->plan.forks ? 2 : 1);
}

static void go_on(struct calls *calls)
{
    const struct call_plan *plan = &calls->plan;
    double elapsed = seconds_now() - calls->began;
    bool is_over = plan->ringing ? calls->begun == plan->ringing : elapsed >= plan->seconds;

    while (!is_over && calls->begun - calls->ended < plan->open &&
           (!plan->ringing || calls->begun < plan->ringing) &&
           (!plan->pace || (double)calls->begun < elapsed * plan->pace))
        begin_call(calls);
    if (calls->wrong || elapsed > plan->seconds + LAST_WAIT_SECONDS ||
        (is_over && calls->ended == calls->begun && calls->acks >= acks_due(calls)))
        event_base_loopbreak(calls->base);
}

static void on_response(struct wire *wire, const struct sip_msg *msg)
{
    struct calls *calls = wire->owner;
    unsigned phone = 0;

    while (calls->phones[phone] != wire)
        phone++;
    if (msg->fault || msg->is_request || msg->status >= 300) {
        fprintf(stderr, "%.*s\n", STR_FMT(msg->text));
        calls->wrong++;
    } else if (msg->status == 200 && msg->method == SIP_INVITE) {
        send_in_dialog(calls, phone, msg, "ACK", 1);
        send_in_dialog(calls, phone, msg, "BYE", 2);
    } else if (calls->plan.ringing ? msg->status == 180 && str_eq(msg->to.tag, STR("first"))
                                   : msg->status == 200) {
        calls->ended++;
        go_on(calls);
    }
}

static void on_tick(evutil_socket_t fd, short what, void *calls)
{
    (void)fd;
    (void)what;
    go_on(calls);
}

static void on_connection(evutil_socket_t fd, short what, void *argument)
{
    struct callee *callee = argument;

    (void)what;
    wire_new(callee->calls->base, accept(fd, NULL, NULL), on_request, callee);
}

static void open_callee(struct callee *callee)
{
    struct event_base *base = callee->calls->base;
    int listener = peer_socket(SOCK_STREAM, "198.51.100.10", callee->port);
    int udp = peer_socket(SOCK_DGRAM, "198.51.100.10", callee->port);
    g_autofree char *request = g_strdup_printf(
        "REGISTER sip:example.com SIP/2.0\r\nVia: SIP/2.0/UDP 198.51.100.10:%u;branch=z9hG4bK%x\r\n"
        "From: <sip:bob@example.com>;tag=1\r\nTo: <sip:bob@example.com>\r\nCall-ID: %x\r\n"
        "CSeq: 1 REGISTER\r\nContact: <sip:bob@198.51.100.10:%u;transport=tcp>\r\nContent-Length: "
        "0\r\n\r\n",
        callee->port, g_random_int(), g_random_int(), callee->port);
    char answer[2048];

    listen(listener, SOMAXCONN);
    event_add(event_new(base, listener, EV_READ | EV_PERSIST, on_connection, callee), NULL);
    peer_connect(udp, "198.51.100.1");
    setsockopt(udp, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){LAST_WAIT_SECONDS},
               sizeof(struct timeval));
    if (send(udp, request, strlen(request), 0) < 0 || recv(udp, answer, sizeof(answer), 0) < 11 ||
        memcmp(answer, "SIP/2.0 200", 11) != 0)
        g_error("the callee cannot register");
    wire_new(base, udp, on_request, callee);
}

int play_calls(struct call_plan plan)
{
    struct calls calls = {event_base_new(), plan, .run = g_random_int()};
    struct callee callees[] = {{&calls, FIRST_PORT}, {&calls, SECOND_PORT}};
    union socket_address own = {0};

    for (size_t i = 0; i < ARRAY_SIZE(callees); i++)
        open_callee(&callees[i]);
    for (unsigned i = 0; i < PHONES; i++) {
        int fd = peer_socket(SOCK_STREAM, "192.0.2.10", 0);
        peer_connect(fd, "192.0.2.1");
        getsockname(fd, &own.any, &(socklen_t){sizeof(own)});
        calls.ports[i] = endpoint_of(&own.any).port;
        calls.phones[i] = wire_new(calls.base, fd, on_response, &calls);
    }
    calls.began = seconds_now();
    event_add(event_new(calls.base, -1, EV_PERSIST, on_tick, &calls), &(struct timeval){0, 1000});
    event_base_dispatch(calls.base);
    printf("{\"right\": %" PRIu64 ", \"wrong\": %" PRIu64 ", \"rate\": %.0f}\n", calls.ended,
           calls.wrong + calls.begun - calls.ended + (calls.acks != acks_due(&calls)),
           (double)calls.ended / (seconds_now() - calls.began));
    fflush(stdout);
    /* Calls ring only while their connections are open. */
    while (plan.ringing && getchar() != EOF)
        continue;
    return 0;
}

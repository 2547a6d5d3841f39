/* Talks SIP to the rig. Every string and message here lives until the test ends. */
#pragma once

#include <criterion/criterion.h>

#include "tests/unit/support/rig.h"

#define PHONE "192.0.2.10:5060"
#define TRUNK "198.51.100.10:5060"
#define BOB "sip:bob@b.example"

/* One tunnel of 1,000 kbit/s, which the route to b.example takes. */
#define USUAL_TOP                                                                     \
    "domains: [example.com]\nlimits: {bindings: 1000, calls: 1000, fragments: 256}\n" \
    "tunnels: [{name: a, capacity: 1000}]\n"                                          \
    "routes:\n- {match: b.example, to: 'sip:198.51.100.10', tunnel: a}\n"

/* A datagram that the node sent. */
struct sent {
    struct frame_view first;
    unsigned fragments;
    size_t largest_packet;
    const char *text;
    struct sip_msg msg;
};

void start_usual(void);
/* Checks that every buffer is back in its pool. */
void finish(void);
const char *text(const char *format, ...) G_GNUC_PRINTF(1, 2);
const char *replaced(const char *whole, const char *old, const char *new);
const char *repeated(const char *piece, size_t times);

/* What is not given is the usual. `headers` are whole lines. */
struct request {
    const char *method, *uri, *via, *branch, *from_tag, *to_tag, *call_id, *headers, *body;
    unsigned cseq;
};

const char *request_text(struct request request);
#define REQUEST(...) request_text((struct request){__VA_ARGS__})
const char *sdp(unsigned rate);
/* `tag` is for a To that has none. */
const char *response_to(const struct sent *request, unsigned status, const char *tag,
                        const char *headers, const char *body);
/* A response that echoes the Record-Route values, as one that makes a dialog does. */
const char *dialog_response(const struct sent *request, unsigned status, const char *tag,
                            const char *headers, const char *body);
/* From the top; NULL past the last. */
const char *record_route(const struct sent *sent, unsigned index);
/* The Route header for the dialog that an INVITE began, from that or from a response to it. */
const char *route_from_caller(const struct sent *message);
const char *route_from_callee(const struct sent *invite);
/* With one more header, that brings it to this size. */
const char *padded(const char *message, size_t size);

/* The first only queues the frames; the second also runs the workers. */
void inject_bytes(const char *from, struct str bytes);
void send_bytes(const char *from, struct str bytes);
/* NULL if nothing more was sent. */
const struct sent *take(void);
/* Sends, and returns the one thing that comes out, if any; this verdict, alone, must be counted. */
const struct sent *exchange(const char *from, const char *message, enum verdict verdict);
const struct sent *forwarded(const char *from, const char *request);
/* Has the callee answer a request, and returns what the caller gets. */
const struct sent *answered(const struct sent *request, unsigned status, const char *tag,
                            const char *body);
const struct sent *refused(const char *from, const char *request, enum verdict verdict,
                           unsigned status);
const char *header(const struct sent *sent, const char *name);
void pass_seconds(unsigned seconds);

/* From the phone, it is diverted for its sender to authenticate. */
void assert_challenged(const char *request);
void assert_to(const struct sent *sent, const char *where);
#define assert_holds(sent, piece) \
    cr_assert(strstr((sent)->text, piece), "no \"%s\" in:\n%s", piece, (sent)->text)
#define assert_held(temporary_, confirmed_)                                                       \
    cr_assert(rig_tunnel(1).temporary == (temporary_) && rig_tunnel(1).confirmed == (confirmed_), \
              "held: %u temporary, %u confirmed", rig_tunnel(1).temporary,                        \
              rig_tunnel(1).confirmed)

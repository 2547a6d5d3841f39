#include "tests/unit/support/talk.h"

#include "dataplane/sip/mime.h"

static GPtrArray *kept;

static void *keep(void *memory)
{
    if (!kept)
        kept = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(kept, memory);
    return memory;
}

void start_usual(void)
{
    rig_start((struct rig_config){.top = USUAL_TOP});
}

void finish(void)
{
    struct kernel_item item;

    cr_assert_null(take(), "something more was sent");
    pass_seconds(60);
    while (rte_ring_dequeue_elem(rig.shared.to_kernel, &item, sizeof(item)) == 0)
        rte_pktmbuf_free(item.mbuf);
    for (unsigned side = ACCESS; side <= CORE; side++)
        cr_assert_eq(rte_mempool_in_use_count(rig.shared.ports.list[side].pool), 0,
                     "a buffer leaked");
    workers_destroy(&rig.shared);
}

const char *text(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *made = g_strdup_vprintf(format, args);
    va_end(args);
    return keep(made);
}

const char *replaced(const char *whole, const char *old, const char *new)
{
    const char *at = strstr(whole, old);

    cr_assert_not_null(at, "no \"%s\" in:\n%s", old, whole);
    return text("%.*s%s%s", (int)(at - whole), whole, new, at + strlen(old));
}

const char *repeated(const char *piece, size_t times)
{
    GString *all = g_string_new(NULL);
    while (times--)
        g_string_append(all, piece);
    return keep(g_string_free(all, FALSE));
}

static const char * or (const char *given, const char *usual)
{
    return given ? given : usual;
}

static const char *with_body(const char *head, const char *headers, const char *body)
{
    return text("%s%s%sContent-Length: %zu\r\n\r\n%s", head, or (headers, ""),
                body && g_str_has_prefix(body, "v=0") ? "Content-Type: application/sdp\r\n" : "",
                strlen(or (body, "")), or (body, ""));
}

const char *request_text(struct request request)
{
    const char *method = or (request.method, "INVITE");
    unsigned cseq = request.cseq ? request.cseq : 1;

    return with_body(
        text("%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%s\r\nMax-Forwards: 70\r\n"
             "From: <sip:caller@a.example>;tag=%s\r\nTo: <sip:bob@b.example>%s%s\r\nCall-ID: "
             "%s\r\nCSeq: %u %s\r\n",
             method, or (request.uri, BOB), or (request.via, PHONE),
             or (request.branch, text("%u", cseq)), or (request.from_tag, "caller"),
             request.to_tag ? ";tag=" : "", or (request.to_tag, ""), or (request.call_id, "call"),
             cseq, method),
        request.headers, request.body);
}

const char *sdp(unsigned rate)
{
    return text("v=0\r\nc=IN IP4 192.0.2.10\r\nm=audio 4000 RTP/AVP 0\r\nb=AS:%u\r\n", rate);
}

const char *response_to(const struct sent *request, unsigned status, const char *tag,
                        const char *headers, const char *body)
{
    char head[8192];
    struct writer out = writer_on(head, sizeof(head));

    sip_reply_begin(&out, &request->msg, status, NULL, str_of(tag));
    return with_body(text("%.*s", STR_FMT(written(&out))), headers, body);
}

const char *record_route(const struct sent *sent, unsigned index)
{
    struct sip_values values = sip_values_of(&sent->msg, SIP_H_RECORD_ROUTE);

    for (struct str value; sip_next_value(&values, &value);)
        if (!index--)
            return text("%.*s", STR_FMT(value));
    return NULL;
}

const char *dialog_response(const struct sent *request, unsigned status, const char *tag,
                            const char *headers, const char *body)
{
    const char *lines = or (headers, "");

    for (unsigned i = 0; record_route(request, i); i++)
        lines = text("%sRecord-Route: %s\r\n", lines, record_route(request, i));
    return response_to(request, status, tag, lines, body);
}

const char *route_from_callee(const struct sent *invite)
{
    const char *route = text("Route: %s", record_route(invite, 0));

    for (unsigned i = 1; record_route(invite, i); i++)
        route = text("%s,%s", route, record_route(invite, i));
    return text("%s\r\n", route);
}

const char *route_from_caller(const struct sent *message)
{
    const char *route = "";

    for (unsigned i = 0; record_route(message, i); i++)
        route = text("Route: %s\r\n%s", record_route(message, i), route);
    return route;
}

const char *padded(const char *message, size_t size)
{
    size_t room = size - strlen(message) - strlen("Z: \r\n");

    cr_assert_lt(room, size);
    return replaced(message, "\r\n\r\n", text("\r\nZ: %s\r\n\r\n", repeated("x", room)));
}

void inject_bytes(const char *from, struct str bytes)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at(from));
    g_autoptr(GPtrArray) frames = frames_build(&spec, bytes, 1500);

    for (guint i = 0; i < frames->len; i++)
        rig_inject(rig_side_of(&spec.from.addr), text_of(frames->pdata[i]));
}

void send_bytes(const char *from, struct str bytes)
{
    inject_bytes(from, bytes);
    rig_run();
}

const struct sent *take(void)
{
    struct rte_ring *ring = rig.tx[rte_ring_empty(rig.tx[ACCESS]) ? CORE : ACCESS];
    struct sent *sent = keep(g_new0(struct sent, 1));
    g_autoptr(GString) datagram = g_string_new(NULL);
    struct frame_view view = {.more = true};

    for (void *mbuf; view.more; sent->fragments++) {
        if (rte_ring_dequeue(ring, &mbuf) != 0) {
            cr_assert_eq(sent->fragments, 0, "a fragment is missing");
            return NULL;
        }
        struct str frame = {rte_pktmbuf_mtod((struct rte_mbuf *)mbuf, const char *),
                            ((struct rte_mbuf *)mbuf)->data_len};
        cr_assert(frame_view_read(frame, &view) && view.offset == datagram->len &&
                  memcmp(frame.p, PEER_MAC, 6) == 0);
        if (!view.offset)
            sent->first = view;
        sent->largest_packet = MAX(sent->largest_packet, view.ip_size);
        append(datagram, view.data);
        rte_pktmbuf_free(mbuf);
    }
    cr_assert(udp_is_sound(&sent->first, text_of(datagram)) && sent->first.from.port == 5060);
    cr_assert_eq(ring, rig.tx[rig_side_of(&sent->first.to.addr)]);
    sent->text = keep(text_dup(str_skip(text_of(datagram), 8)));
    sip_parse((struct str){sent->text, datagram->len - 8}, &sent->msg);
    return sent;
}

const struct sent *exchange(const char *from, const char *message, enum verdict verdict)
{
    uint64_t before[VERDICT_COUNT];

    for (enum verdict each = 1; each < VERDICT_COUNT; each++)
        before[each] = rig_count(each);
    send_bytes(from, str_of(message));
    for (enum verdict each = VERDICT_COUNT - 1; each > 0; each--)
        cr_expect(each == VERDICT_FRAGMENT_HELD ||
                      rig_count(each) - before[each] == (each == verdict),
                  "%s %s counted for:\n%.600s", verdicts[each].name,
                  each == verdict ? "was not" : "was", message);
    const struct sent *sent = take();
    cr_assert_null(take());
    return sent;
}

const struct sent *forwarded(const char *from, const char *request)
{
    const struct sent *sent = exchange(from, request, VERDICT_FORWARDED);
    cr_assert(sent && sent->msg.is_request && !sent->msg.fault && sent->fragments == 1);
    return sent;
}

const struct sent *answered(const struct sent *request, unsigned status, const char *tag,
                            const char *body)
{
    char host[IP_TEXT_SIZE];
    const char *from =
        text("%s:%u", ip_format_host(&request->first.to.addr, host).p, request->first.to.port);
    const struct sent *sent =
        exchange(from, response_to(request, status, tag, NULL, body), VERDICT_RESPONSE_FORWARDED);

    cr_assert(sent && sent->msg.status == status && !sent->msg.fault);
    return sent;
}

const struct sent *refused(const char *from, const char *request, enum verdict verdict,
                           unsigned status)
{
    const struct sent *sent = exchange(from, request, verdict);
    cr_assert_not_null(sent, "no answer to:\n%.600s", request);
    cr_assert_eq(sent->msg.status, status, "%s", sent->text);
    return sent;
}

const char *header(const struct sent *sent, const char *name)
{
    const struct sip_msg *msg = &sent->msg;
    struct str value = mime_header(
        str_range(msg->text.p + msg->headers_start, msg->text.p + msg->headers_end), str_of(name));
    return value.p ? text("%.*s", STR_FMT(value)) : NULL;
}

void pass_seconds(unsigned seconds)
{
    rig.now += seconds * TICKS_PER_SECOND;
    rig_run();
}

void assert_to(const struct sent *sent, const char *where)
{
    struct endpoint wanted = endpoint_at(where);
    cr_assert(sent && ip_eq(&sent->first.to.addr, &wanted.addr) &&
                  sent->first.to.port == wanted.port,
              "it did not go to %s", where);
}

void assert_challenged(const char *request)
{
    rig.shared.control_present = true;
    cr_assert_null(exchange(PHONE, request, VERDICT_TO_AUTHENTICATOR));
    rig.shared.control_present = false;
}

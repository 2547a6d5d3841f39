/* The input is a message. What we write from a well-formed one must be well formed too. */
#include "dataplane/proxy/token.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/compact.h"
#include "dataplane/sip/framing.h"
#include "dataplane/sip/lines.h"
#include "dataplane/sip/mime.h"
#include "dataplane/sip/reply.h"
#include "dataplane/sip/trace.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/variant.h"

#define TAG STR("0123456789ab")

static const struct sip_flow source = {.remote = {{0x20, 1, 0x0d, 0xb8, [15] = 1}}, .port = 5062};
static char buffers[2][4 * SIP_MAX_HEAD];

static struct writer writer_number(unsigned number)
{
    return writer_on(buffers[number], sizeof(buffers[number]));
}

/* The same part of two copies of a message. */
static void check_same_views(const struct sip_msg *a, const struct sip_msg *b)
{
#define SAME(view)                                                                                \
    assert(lies_in(a->view, a->text) && a->view.len == b->view.len && !a->view.p == !b->view.p && \
           (!a->view.len || a->view.p - a->text.p == b->view.p - b->text.p))
    SAME(text);
    SAME(body);
    SAME(method_name);
    SAME(call_id);
    SAME(from.tag);
    SAME(to.tag);
    SAME(via.text);
    if (a->fault)
        return;
    SAME(from.uri);
    SAME(to.uri);
    SAME(via.host);
    SAME(via.branch);
    SAME(via.rest);
    SAME(via.rport.value);
    SAME(via.received.value);
    if (!a->is_request || !sip_uri_is_sip(&a->uri))
        return;
    SAME(uri.user);
    SAME(uri.host.text);
    SAME(uri.params);
    SAME(uri.maddr);
    assert(a->uri.host.port == b->uri.host.port && a->uri.max_size == b->uri.max_size &&
           a->uri.transport == b->uri.transport && a->uri.loose == b->uri.loose);
#undef SAME
}

static void check_same(const struct sip_msg *msg, const struct sip_msg *other)
{
    assert(other->fault == msg->fault && other->status == msg->status &&
           other->method == msg->method && other->cseq == msg->cseq &&
           other->max_forwards == msg->max_forwards);
    assert(other->present == msg->present && other->repeated == msg->repeated);
    for (enum sip_header id = 1; id < SIP_H_COUNT; id++) {
        struct sip_field a = {0};
        struct sip_field b = {0};
        while (sip_next_line(msg, id, &a))
            assert(sip_next_line(other, id, &b) && bytes_eq(&a, &b, sizeof(a)));
        assert(!sip_next_line(other, id, &b));
    }
    check_same_views(msg, other);
}

static void check_variants(struct str input, const struct sip_msg *msg)
{
    g_autoptr(GString) padded = text_copy(input);
    struct sip_msg other;

    /* What follows a message in its buffer is what an earlier one left. */
    while (padded->len < input.len + PADDING)
        append(padded,
               input.len ? (struct str){input.p, MIN(input.len, input.len + PADDING - padded->len)}
                         : STR("\n"));
    for (const struct variant *variant; (variant = next_variant());) {
        variant->parse(at_page_end(input), &other);
        check_same(msg, &other);
        if (variant->recognise((struct str){at_page_end(text_of(padded)).p, input.len}, &other))
            check_same(msg, &other);
    }
}

/* A stream may be cut anywhere, and gives the same size. */
static void check_framing(const struct sip_msg *msg)
{
    struct sip_msg head;
    size_t size;

    enum sip_framing framing = sip_frame(msg->text, &head, &size);
    if (msg->fault || !sip_has(msg, SIP_H_CONTENT_LENGTH))
        return;
    assert(framing == SIP_FRAME_SIZED && size == msg->text.len);
    size_t cut = (msg->text.len * 31 + msg->cseq) % msg->text.len;
    framing = sip_frame(at_page_end((struct str){msg->text.p, cut}), &head, &size);
    assert(cut < msg->headers_end + 2U ? framing == SIP_FRAME_INCOMPLETE
                                       : framing == SIP_FRAME_SIZED && size == msg->text.len);
}

static struct str canonical(const struct sip_uri *uri, struct writer out)
{
    put(&out, STR("sip:"));
    sip_put_canonical_user(&out, uri->user);
    put(&out, uri->user.len ? STR("@") : STR(""));
    sip_put_canonical_host(&out, &uri->host);
    return written(&out);
}

/* A token is made from the URI, and its user part is tried as one. */
static void check_token(const struct sip_uri *uri)
{
    static const struct keys keys;
    struct token made = {
        .flow = {.remote = uri->host.numeric ? uri->host.addr : IP_V4_ANY, .port = uri->host.port},
        .kind = uri->scheme,
        .user = uri->max_size};
    struct writer out = writer_number(0);
    struct token read;
    struct code code;

    assert(!token_verify(uri->user, &keys, 7, 8, &read) || token_plausible(uri->user));
    token_put(&out, &keys, &made, 1);
    assert(token_verify(written(&out), &keys, 1, 1, &read) &&
           ip_eq(&read.flow.remote, &made.flow.remote) && read.flow.port == made.flow.port &&
           read.user == made.user);
    assert(!token_verify(written(&out), &keys, 2, 2, &read));

    if (!code_read(uri->user, &code))
        return;
    out = writer_number(0);
    put_base64(&out, code.data, code.len);
    assert(str_eq(written(&out), uri->user));
}

static void check_uri(struct str text)
{
    struct sip_uri uri;
    struct sip_uri again;

    if (!sip_parse_uri(text, &uri) || !sip_uri_is_sip(&uri))
        return;
    assert(lies_in(uri.user, text) && lies_in(uri.params, text) && lies_in(uri.headers, text));
    struct str spelling = canonical(&uri, writer_number(0));
    assert(sip_parse_uri(spelling, &again));
    assert(str_eq(canonical(&again, writer_number(1)), spelling));
    assert(!uri.host.numeric || (again.host.numeric && ip_eq(&again.host.addr, &uri.host.addr)));
    check_token(&uri);
}

/* Every value is read as every kind, whatever its header. */
static void check_values(const struct sip_msg *msg)
{
    for (struct sip_field field = {0}; sip_next_field(msg, &field);) {
        assert(lies_in(sip_field_line(msg, field), msg->text));
        for (struct str rest = sip_field_value(msg, field); rest.len;) {
            struct str value = sip_cut_value(&rest);
            struct sip_address address;
            struct sip_via via;
            assert(lies_in(sip_find_param(value, STR("expires")), value));
            if (sip_parse_via(value, &via))
                sip_via_stamped_flow(&via, SIP_UDP, &(struct sip_flow){0});
            if (sip_parse_address(value, &address))
                check_uri(address.uri);
        }
    }
}

static void reread(const struct writer *out, const struct sip_msg *origin, struct sip_msg *msg)
{
    assert(writer_ok(out) && sip_parse(written(out), msg) == SIP_WELL_FORMED);
    assert(msg->text.len == out->len && msg->cseq == origin->cseq &&
           str_eq(msg->call_id, origin->call_id) && str_eq(msg->from.uri, origin->from.uri));
}

static void check_compact(const struct sip_msg *msg)
{
    struct writer once = writer_number(0);
    struct writer twice = writer_number(1);
    struct sip_msg compact;

    sip_put_compact(&once, msg);
    reread(&once, msg, &compact);
    assert(once.len <= msg->text.len && compact.present == msg->present &&
           str_eq(compact.body, msg->body) && str_eq(compact.via.branch, msg->via.branch));
    sip_put_compact(&twice, &compact);
    assert(str_eq(written(&once), written(&twice)));
}

/* The stamped Via leads back to where the request came from. */
static void check_reply(const struct sip_msg *request)
{
    struct sip_flow back = sip_via_return_flow(&request->via, &source);
    struct writer out = writer_number(0);
    struct sip_flow stamped;
    struct sip_msg reply;

    sip_reply_begin(&out, request, 513, &source, TAG);
    sip_reply_end(&out);
    if (request->fault)
        return;
    assert(out.len <= request->text.len + SIP_REPLY_GROWTH);
    reread(&out, request, &reply);
    assert(reply.to.tag.len && sip_via_stamped_flow(&reply.via, SIP_UDP, &stamped));
    assert(ip_eq(&stamped.remote, &back.remote) && stamped.port == back.port);
}

static void check_one_fragment(const struct writer *out, const struct sip_msg *request,
                               struct sip_msg *trace)
{
    struct mime_parts parts;
    struct mime_part part;

    reread(out, request, trace);
    assert(mime_parts_of(sip_value(trace, SIP_H_CONTENT_TYPE), trace->body, &parts));
    assert(mime_next_part(&parts, &part) && parts.closed);
}

/* The CSeq is the room for the 170. */
static void check_trace(const struct sip_msg *request)
{
    struct writer whole = writer_number(0);
    struct writer pruned = writer_on(buffers[1], request->cseq % SIP_MAX_HEAD);
    struct sip_msg trace;

    assert(sip_put_trace(&whole, &(struct sip_trace){request, NULL, &source, TAG}));
    check_one_fragment(&whole, request, &trace);
    if (sip_put_trace_pruned(&pruned, &trace, STR("ba9876543210")))
        check_one_fragment(&pruned, request, &trace);
}

static void check_trace_cuts(const struct sip_msg *request)
{
    struct str cuts[TRACE_MOST_TAGS];
    unsigned count = sip_trace_cuts(request, cuts);
    struct writer out = writer_number(0);
    struct sip_splice splice;
    struct sip_msg cut;

    assert(sip_asks_for_trace(request) == (count > 0));
    if (!count || count > TRACE_MOST_TAGS)
        return;
    sip_splice_init(&splice, request->text);
    for (unsigned i = 0; i < count; i++)
        sip_splice_replace(&splice, cuts[i], STR(""));
    sip_splice_put(&splice, &out);
    reread(&out, request, &cut);
    assert(!sip_asks_for_trace(&cut));
}

void fuzz_start(void)
{
    isa_in_use = ISA_PORTABLE;
}

void fuzz_one(struct str input)
{
    struct sip_msg msg;

    enum sip_fault in_dialect = sip_parse_dialect(input, &msg);
    assert(sip_parse(input, &msg) || !in_dialect);
    check_variants(input, &msg);
    check_framing(&msg);
    /* What we add would take a longer one past the most that headers may have. */
    if (input.len > SIP_MAX_HEAD / 2)
        return;
    if (msg.is_request && msg.via.text.len)
        check_reply(&msg);
    if (msg.fault)
        return;
    check_values(&msg);
    check_compact(&msg);
    if (msg.is_request) {
        check_uri(msg.uri.text);
        check_trace(&msg);
        check_trace_cuts(&msg);
    } else {
        struct writer out = writer_on(buffers[0], msg.cseq % SIP_MAX_HEAD);
        sip_put_trace_pruned(&out, &msg, TAG);
    }
}

/* The input is a request. Its body is walked, and then moved to the content store. */
#include "control/sip/css/parts.h"
#include "control/sip/css/wrap.h"
#include "dataplane/api/settings.h"
#include "tests/fuzz/fuzz.h"

static void walk(struct str type, struct str body)
{
    const char *from = body.p;
    struct mime_parts parts;
    struct mime_part part;

    if (!mime_parts_of(type, body, &parts))
        return;
    while (mime_next_part(&parts, &part)) {
        assert(part.text.p > from && lies_in(part.text, body));
        assert(lies_in(part.headers, part.text) && lies_in(part.content, part.text));
        assert(part.text.len - part.headers.len - part.content.len <= 2);
        assert(lies_in(mime_header(part.headers, STR("Content-Type")), part.headers));
        from = str_end(part.text);
    }
}

static void check_parts(const struct parts *parts, struct str body)
{
    for (unsigned i = 0; i < parts->count; i++) {
        assert(lies_in(parts->list[i].text, body));
        assert(!i || parts->list[i].text.p > str_end(parts->list[i - 1].text));
        assert(!i || parts->list[parts->by_size[i]].text.len <=
                         parts->list[parts->by_size[i - 1]].text.len);
    }
}

static bool is_stored(struct str bytes, const struct wrapped *wrapped)
{
    for (guint i = 0; i < wrapped->contents->len; i++)
        if (str_eq(bytes, text_of(((struct content *)wrapped->contents->pdata[i])->bytes)))
            return true;
    return false;
}

/* Nothing is lost: the body is stored whole, or else each part is stored or is still there. */
static void check_wrapped(const struct sip_msg *request, const struct parts *parts,
                          const struct wrap_order *order)
{
    struct wrapped *wrapped = wrap(request, order);
    struct sip_msg msg;
    struct parts left;

    assert(sip_parse(text_of(wrapped->request), &msg) == SIP_WELL_FORMED);
    assert(msg.text.len == wrapped->request->len && str_eq(msg.call_id, request->call_id));
    if (mime_is(sip_value(&msg, SIP_H_CONTENT_TYPE), STR(MIME_EXTERNAL_BODY))) {
        assert(wrapped->contents->len == 1 && is_stored(request->body, wrapped));
    } else {
        assert(!order->budget || msg.text.len <= order->budget);
        assert(parts_find(&msg, &left) && left.count + wrapped->contents->len == parts->count);
        for (unsigned i = 0, kept = 0; i < parts->count; i++) {
            bool stays = kept < left.count && str_eq(left.list[kept].text, parts->list[i].text);
            assert(stays || is_stored(parts->list[i].content, wrapped));
            kept += stays;
        }
    }
    wrapped_free(wrapped);
}

void fuzz_start(void)
{
}

void fuzz_one(struct str input)
{
    static const uint8_t secret[API_SECRET_SIZE];
    struct wrap_order order = {secret, "http://192.0.2.1", .expires = 1800000000};
    struct sip_msg request;
    struct parts parts;

    if (sip_parse(input, &request) || !request.is_request || !request.body.len)
        return;
    walk(sip_value(&request, SIP_H_CONTENT_TYPE), request.body);
    parts_find(&request, &parts);
    check_parts(&parts, request.body);
    order.originate = request.cseq == 0;
    order.budget = request.cseq;
    check_wrapped(&request, &parts, &order);
}

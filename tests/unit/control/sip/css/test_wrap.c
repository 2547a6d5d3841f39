/* What stands in for a body that is moved to the content store (RFC 4483). */
#include "control/sip/css/wrap.h"
#include "dataplane/api/settings.h"
#include "tests/unit/support/talk.h"

#define URL "http://css.example/c"

static const uint8_t secret[API_SECRET_SIZE] = "the same secret in every run";

typedef struct wrapped wrapped_t;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(wrapped_t, wrapped_free)

static const char *message(const char *type, const char *body)
{
    return REQUEST("MESSAGE", .headers = text("Content-Type: %s\r\n", type), .body = body);
}

static const char *three_parts(const char *type)
{
    return message(
        text("multipart/%s;boundary=b", type),
        text("--b\r\nContent-Type: text/plain\r\n\r\nhello\r\n"
             "--b\r\nContent-Type: text/html\r\n\r\n%s\r\n"
             "--b\r\nContent-Type: image/png\r\nContent-ID: <p@x>\r\n\r\n%s\r\n--b--\r\n",
             repeated("h", 1000), repeated("p", 3000)));
}

static struct wrapped *wrap_text(const char *request, uint32_t budget, uint64_t occasion)
{
    struct sip_msg msg;

    cr_assert_eq(sip_parse(str_of(request), &msg), SIP_WELL_FORMED);
    struct wrapped *wrapped =
        wrap(&msg, &(struct wrap_order){secret, URL, 86400, occasion, budget});
    cr_assert_eq(sip_parse(text_of(wrapped->request), &msg), SIP_WELL_FORMED);
    cr_assert_eq(msg.text.len, wrapped->request->len);
    return wrapped;
}

static const struct content *content_of(const struct wrapped *wrapped, unsigned index)
{
    return wrapped->contents->pdata[index];
}

static bool has(const struct wrapped *wrapped, const char *piece)
{
    return strstr(wrapped->request->str, piece);
}

Test(wrap, refers_to_a_whole_body_by_its_url_size_and_hash)
{
    g_autoptr(wrapped_t) wrapped = wrap_text(message("text/plain", "abc"), 1300, 1);
    const struct content *content = content_of(wrapped, 0);

    cr_assert_eq(wrapped->contents->len, 1);
    cr_assert_str_eq(content->bytes->str, "abc");
    cr_assert_str_eq(content->type, "text/plain");
    cr_assert(has(wrapped, "Content-Type: message/external-body"));
    cr_assert(has(wrapped, text("\"" URL "/%s\"", content->id)));
    cr_assert(has(wrapped, "\"Fri, 02 Jan 1970 00:00:00 GMT\"") && has(wrapped, "size=3"));
    /* The SHA-1 of "abc" is a vector of FIPS 180. */
    cr_assert(strcasestr(wrapped->request->str, "a9993e364706816aba3e25717850c26c9cd0d89d"), "%s",
              wrapped->request->str);
}

Test(wrap, gives_the_same_url_only_to_a_retransmission)
{
    const char *request = message("text/plain", "abc");
    g_autoptr(wrapped_t) first = wrap_text(request, 1300, 1);
    g_autoptr(wrapped_t) again = wrap_text(request, 1300, 1);
    g_autoptr(wrapped_t) other = wrap_text(request, 1300, 2);

    cr_assert_str_eq(first->request->str, again->request->str);
    cr_assert_str_neq(content_of(first, 0)->id, content_of(other, 0)->id);
}

Test(wrap, moves_the_largest_parts_and_no_more_than_it_must)
{
    g_autoptr(wrapped_t) one = wrap_text(three_parts("mixed"), 3000, 1);
    g_autoptr(wrapped_t) exact = wrap_text(three_parts("mixed"), (uint32_t)one->request->len, 1);
    g_autoptr(wrapped_t) two = wrap_text(three_parts("mixed"), (uint32_t)one->request->len - 1, 1);

    cr_assert_eq(one->contents->len, 1);
    cr_assert_str_eq(content_of(one, 0)->bytes->str, repeated("p", 3000));
    cr_assert(has(one, repeated("h", 1000)) && has(one, "Content-ID: <p@x>"));
    cr_assert_eq(exact->contents->len, 1);
    cr_assert_eq(two->contents->len, 2);
    cr_assert(has(two, "\r\n\r\nhello\r\n"));
}

Test(wrap, moves_whole_what_is_signed_or_would_still_not_fit)
{
    g_autoptr(wrapped_t) sealed = wrap_text(three_parts("signed"), 3000, 1);
    g_autoptr(wrapped_t) tight = wrap_text(three_parts("mixed"), 700, 1);

    for (int i = 0; i < 2; i++) {
        const struct wrapped *wrapped = i ? tight : sealed;
        cr_assert_eq(wrapped->contents->len, 1);
        cr_assert_str_eq(content_of(wrapped, 0)->bytes->str,
                         strstr(three_parts("mixed"), "--b\r\n"));
    }
}

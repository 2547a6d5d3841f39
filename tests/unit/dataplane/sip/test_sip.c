/* The pure functions over bytes. */
#include <criterion/criterion.h>
#include <glib.h>

#include "control/sip/css/parts.h"
#include "dataplane/api/log.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/sdp.h"
#include "dataplane/sip/siphash.h"

static const struct sdp_defaults defaults = {.video = 2000, .other = 80};

static struct sdp_rate rate_of(const char *lines)
{
    return sdp_read_rate(str_of(lines), &defaults);
}

Test(sdp, rates)
{
    static const struct {
        const char *lines;
        uint32_t rate;
    } cases[] = {
        {"m=audio 1 RTP/AVP 0\r\nb=TIAS:8000\r\nb=AS:50\r\n", 50},
        {"m=audio 1 RTP/AVP 0\r\nb=TIAS:8000\r\n", 24},
        {"m=audio 1 RTP/AVP 0\r\nb=TIAS:8000\r\na=maxprate:100\r\n", 40},
        {"m=video 1 RTP/AVP 96\r\nb=TIAS:960000\r\n", 992},
        {"m=audio 1 RTP/AVP 18 8 101\na=rtpmap:101 telephone-event/8000", 80},
        {"m=audio 1 RTP/AVP 18 101\r\na=rtpmap:101 telephone-event/8000\r\n", 24},
        {"c=IN IP6 ::1\r\nm=audio 1 RTP/AVP 0\r\na=ptime:10\r\n", 112},
        {"m=audio 1 RTP/AVP 18 97\r\na=rtpmap:97 OPUS/48000/2\r\n", 144},
        {"m=audio 1 RTP/AVP 18 97\r\na=rtpmap:97 novel/8000\r\n", 80},
        {"m=audio 1 RTP/AVP 0\r\nm=video 2 RTP/AVP 96\r\n", 2080},
        {"m=audio 1 RTP/AVP 0\r\nm=video 0 RTP/AVP 96\r\nb=AS:500\r\n", 80},
        {"b=AS:500\r\nm=audio 1 RTP/AVP 0\r\nm=video 2 RTP/AVP 96\r\n", 500},
        {"b=AS:500\r\nm=audio 1 RTP/AVP 0\r\nm=video 2 RTP/AVP 96\r\nb=AS:300\r\n", 500},
        {"b=AS:500\r\nm=audio 1 RTP/AVP 0\r\nb=AS:64\r\n", 64},
        {"b=AS:500\r\nm=audio 0 RTP/AVP 0\r\n", 0},
        {"b=AS:500\r\n", 500},
        {"b=8 32 64\r\nb=AS:500\r\nm=audio 1 RTP/AVP 0\r\nb=AS:64\r\n", 8},
        {"m=audio 1 RTP/AVP 0\r\nb= 64 0 0\r\nm=video 2 RTP/AVP 96\r\nb=300\r\n", 364},
        {"m=audio 1 RTP/AVP 0\r\nb=RR:800\r\nb=\r\n", 80},
        {"m=a 1 x\nb=AS:1\nm=a 1 x\nb=AS:2\nm=a 1 x\nb=AS:4\nm=a 1 x\nb=AS:8\nm=a 1 x\nb=AS:16\n",
         31},
        {"m=a 1 x\nb=AS:4294967297\nm=a 1 x\nb=AS:4294967295\n", SDP_MAX_RATE},
        {"m=audio 1 RTP/AVP 0\r\nb=AS:-5\r\n", 80},
        {"a=ptime:10\r\nm=audio 1 RTP/AVP 0\r\na=ptime:40\r\nm=audio 2 RTP/AVP 0\r\n", 72 + 96},
        {"m=audio 1 RTP/AVP 18 97\r\nm=audio 2 RTP/AVP 18\r\na=rtpmap:97 opus/48000\r\n", 80 + 24},
        {"m=audio 1 RTP/AVP 18 97\r\na=rtpmap:97\nopus/48000\r\n", 80},
        {"m=audio 1 RTP/AVP 18 18 18 18 18 18 18 18 18 18 18 18 18 18 18 18 18 18 18 18 10\r\n",
         1428},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        /* Wherever the edges of the windows fall. */
        for (int name = 0; name < WINDOW; name++) {
            g_autofree char *lines = g_strdup_printf("s=%*s\n%s", name, "", cases[i].lines);
            struct sdp_rate rate = rate_of(name ? lines : cases[i].lines);
            cr_assert_eq(sdp_total(&rate), cases[i].rate, "%u for %s", sdp_total(&rate), lines);
        }
    }
}

Test(sdp, an_answer_chooses_streams_and_codecs_but_lowers_no_figure)
{
    struct sdp_rate offer =
        rate_of("m=audio 1 RTP/AVP 0 18\r\nm=video 2 RTP/AVP 96\r\nb=AS:500\r\n");
    struct sdp_rate no_video = rate_of("m=audio 1 RTP/AVP 18\r\nm=video 0 RTP/AVP 96\r\n");
    struct sdp_rate less_video =
        rate_of("m=audio 1 RTP/AVP 0\r\nm=video 2 RTP/AVP 96\r\nb=AS:100\r\n");

    cr_assert_eq(sdp_agreed(&offer, &no_video), 24);
    cr_assert_eq(sdp_agreed(&offer, &less_video), 580);
}

Test(sdp, is_found_inside_a_multipart)
{
    struct sip_msg msg;

    sip_parse(STR("INVITE sip:h SIP/2.0\r\nc: Multipart/Mixed; "
                  "boundary=\"b\"\r\n\r\n--b\r\nContent-Type: application/isup\r\n\r\n"
                  "m=a 1 x\r\n--bb\r\n--b \r\ncontent-type:\r\n application/sdp\r\n\r\nm=a 1 "
                  "x\r\nb=AS:7\r\n--b--\r\n"),
              &msg);
    struct sdp_rate rate = sdp_rate_of(&msg, &defaults);
    cr_assert_eq(sdp_total(&rate), 7);
}

Test(parts, stay_together_if_a_header_could_become_a_boundary)
{
    static const struct {
        const char *headers;
        bool movable;
    } cases[] = {
        {"", true},
        {"A: 1\r\n --b\r\n", true},
        {" --b\r\n", false},
        {"A: 1\n--b\r\n", false},
        {"A: 1\n\r--b--\r\n", false},
        {"A: 1\n\r\nB: 2\r\n", false},
    };
    struct sip_msg msg;
    struct parts parts;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        g_autofree char *text =
            g_strconcat("MESSAGE sip:h SIP/2.0\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\n",
                        cases[i].headers, "\r\ncontent\r\n--b--", NULL);
        sip_parse(str_of(text), &msg);
        cr_expect_eq(parts_find(&msg, &parts), cases[i].movable, "case %zu", i);
    }
}

Test(header, is_known_by_its_whole_name_in_any_case)
{
#define X(id, name, compact)                            \
    cr_assert_eq(sip_header_id(STR(name)), SIP_H_##id); \
    cr_assert_eq(sip_header_id((struct str){name "x", sizeof(name)}), SIP_H_OTHER);
    SIP_HEADERS(X)
#undef X
    cr_assert_eq(sip_header_id(STR("cALL-id")), SIP_H_CALL_ID);
    cr_assert_eq(sip_header_id(STR("Call_ID")), SIP_H_OTHER);
    cr_assert_eq(sip_header_id(STR("Vxa")), SIP_H_OTHER);
}

Test(uri, malformed_ones_are_refused)
{
    static const char *const bad[] = {
        "sip:",      "sip:@h",  "sip:a@",    "sip:h:0",          "sip:h:65536",
        "sip:[::1",  "sip:[h]", "sip:h;;lr", "sip:h;max-size=0", "sip:h;max-size=4294967296",
        "sip:a b@h", ":h",      "h"};
    struct sip_uri uri;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        cr_expect_not(sip_parse_uri(str_of(bad[i]), &uri), "%s", bad[i]);
    cr_assert(sip_parse_uri(STR("SIPS:a;b?c:pw@1.2.3.400:5;Max-Size=9;LR=on?h=v"), &uri));
    cr_assert(str_eq(uri.user, STR("a;b?c")) && !uri.host.numeric && uri.host.port == 5 &&
              uri.loose && uri.headers.len == 4);
    cr_assert(sip_uri_max_size(&uri, SIP_TLS) == 9 && sip_uri_max_size(&uri, SIP_UDP) == 0);
}

/* From appendix A of the SipHash paper. */
Test(siphash, gives_the_published_value)
{
    const struct hash_key key = {0x0706050403020100, 0x0f0e0d0c0b0a0908};
    cr_assert_eq(hash_code(key, "\0\1\2\3\4\5\6\7\10\11\12\13\14\15\16", 15), 0xa129ca6149be45e5);
}

Test(base64, agrees_with_glib_and_has_one_spelling)
{
    const uint8_t bytes[] = "\xfb\xff\xfe some bytes \x00\x01";
    struct code back;
    char text[64];

    for (size_t len = 1; len < sizeof(bytes); len++) {
        g_autofree char *expected =
            g_strdelimit(g_strdelimit(g_base64_encode(bytes, len), "+", '-'), "/", '_');
        struct writer out = writer_on(text, sizeof(text));
        put_base64(&out, bytes, len);
        cr_assert(str_eq(written(&out), (struct str){expected, strcspn(expected, "=")}));
        cr_assert(code_read(written(&out), &back) && back.len == len &&
                  !memcmp(back.data, bytes, len));
    }
    cr_assert_not(code_read(STR("AB"), &back));
    cr_assert_not(code_read(STR("AA+A"), &back));
}

Test(printable, lets_text_through_and_nothing_that_a_terminal_obeys)
{
    char text[128];
    struct writer out = writer_on(text, sizeof(text));

    put_printable(&out, STR("å€\x1b\n\0\x7f\xc2\x9b\xff\xe2\x80"));
    cr_assert(str_eq(written(&out), STR("å€\\x1b\\x0a\\x00\\x7f\\xc2\\x9b\\xff\\xe2\\x80")));
}

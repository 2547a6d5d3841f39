/* The recognisers against the general scanner, and what sorting a burst must keep. */
#include "dataplane/net/checksum.h"
#include "dataplane/sip/isa.h"
#include "tests/unit/support/differ.h"
#include "tests/unit/support/talk.h"

#define PHONE6 "[2001:db8:a::10]:5060"

TestSuite(burst, .fini = finish);

/* Requests as several kinds of equipment write them. */
static const struct sample {
    const char *from, *text;
} samples[] = {
    {PHONE,
     "INVITE sip:bob@b.example SIP/2.0\r\n"
     "Via: SIP/2.0/UDP 192.0.2.10:5060;branch=z9hG4bK.a1;rport\r\nMax-Forwards: 70\r\n"
     "From: \"A\" <sip:a@a.example>;tag=1\r\nTo: <sip:bob@b.example>\r\nCall-ID: one@a\r\n"
     "CSeq: 20 INVITE\r\nContact: <sip:a@192.0.2.10>\r\nContent-Type: application/sdp\r\n"
     "Content-Length: 54\r\n\r\nv=0\r\nm=audio 4 RTP/AVP 0 97\r\na=rtpmap:97 opus/48000\r\n\r"},
    {PHONE,
     "INVITE sip:bob@b.example;transport=udp SIP/2.0\r\n"
     "v:SIP/2.0/UDP 10.1.2.3;rport;branch=z9hG4bKb;alias\r\nf:Al <sip:a@a.example>;tag=x;epid=9\r\n"
     "t:sip:bob@b.example\r\ni:two\r\nCSeq:123456789 INVITE\r\nRoute: "
     "<sip:192.0.2.1;lr>\r\nl:0\r\n\r\n"},
    {PHONE6,
     "INVITE sip:+15551234;npdi@six.example;user=phone SIP/2.0\r\n"
     "Via: SIP/2.0/UDP [2001:db8:a::10]:5060;branch=z9hG4bKc-524287-1---0123456789abcdef0123456789,"
     " SIP/2.0/TCP [2001:db8:ffff:1:2:3:4:5]:6001;received=2001:db8::7;rport=6;branch=z9hG4bKd\r\n"
     "Via: SIP/2.0/TLS pcscf.ims.example;branch=z9hG4bKe;keep\r\nMax-Forwards: 9\r\n"
     "Record-Route: <sip:mo@[2001:db8:a::10];lr;ftag=1>, <sip:pcscf.ims.example:5061;lr>\r\n"
     "From: <sip:+15559876543@ims.mnc001.mcc001.3gppnetwork.example;user=phone;noa=international>"
     ";tag=h7g4Esbg_mavodi-0-10b-3e-1-ffffffff-_02A8F\r\nTo: <tel:+15551234;phone-context=x>\r\n"
     "Call-ID: 0123456789abcdef0123456789abcdef0123456789abcdef@2001:db8:ffff:1:2:3:4:5\r\n"
     "CSeq: 1 INVITE\r\nP-Asserted-Identity: <tel:+15559876543>\r\nContent-Length: 0\r\n\r\n"},
    {TRUNK,
     "SUBSCRIBE sip:carol@example.com SIP/2.0\r\nVIA: SIP/2.0/UDP 198.51.100.10;branch=old\r\n"
     "Call-Id: three\r\nFrom: <sip:b@b.example>;tag=2\r\nTo: \"C\"<sip:carol@example.com>\r\n"
     "Cseq: 7 SUBSCRIBE\r\nContact: <sip:b@198.51.100.11:5070;transport=udp>\r\n\r\n"},
};

static void start(void)
{
    rig_start((struct rig_config){
        .access = "oversize: [fragment]",
        .top = "domains: [example.com]\nlimits: {bindings: 64, calls: 65536, reply-rate: 1000000}\n"
               "tunnels: [{name: a, capacity: 100000000}]\nroutes:\n"
               "- {match: b.example, to: 'sip:198.51.100.10', tunnel: a}\n"
               "- {match: six.example, to: 'sip:[2001:db8:c::10]'}\n"});
    rig_bind("sip:carol@example.com", "sip:carol@192.0.2.10", endpoint_at(PHONE), 0);
}

static uint64_t scanned_generally(void)
{
    return rig.shared.workers[0]->output.counters.scanned_generally;
}

static void mutate(GRand *dice, GString *message)
{
    static const char *const pieces[] = {
        " ",
        "\t",
        "\r",
        "\n",
        "\r\n",
        "\r\n ",
        ",",
        ";",
        ":",
        "=",
        "\"",
        "\\",
        "<",
        ">",
        "@",
        "[",
        "]",
        "?",
        "%41",
        ".",
        "0",
        "9",
        "A",
        "\x80",
        "\xff",
        "X:\r\nX:\r\n",
        ";tag=",
        ";TAG=z",
        ";lr",
        ";LR",
        ";branch=z",
        ";rport=1",
        ";Rport",
        ";received=::1",
        ";maddr=h",
        ";max-size=99",
        ";transport=tcp",
        ":0",
        ":65536",
        "::",
        "99999999",
        "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"};
    gssize at = g_rand_int_range(dice, 0, (int)message->len - 1);
    int kind = g_rand_int_range(dice, 0, 8);

    /* Most mistakes would be at the edge of a part. */
    while (kind % 2 && g_ascii_isalnum(message->str[at]) && at < (gssize)message->len - 1)
        at++;
    if (kind == 0)
        message->str[at] ^= (char)(1 << g_rand_int_range(dice, 0, 8));
    if (kind == 1 || kind == 2 || kind == 3)
        g_string_erase(message, at, 1);
    if (kind >= 3)
        g_string_insert(message, at, pieces[g_rand_int_range(dice, 0, ARRAY_SIZE(pieces))]);
}

/* Tries variants of a message, and then itself. Returns what that became, and where it went. */
static struct sent with_variants(GRand *dice, struct endpoint from, const char *message)
{
    g_autoptr(GString) left = g_string_new(NULL);
    struct sent sent = {0};

    for (int round = 1200; round-- > 0;) {
        g_autoptr(GString) variant = g_string_new(message);
        for (int changes = round ? 1 + round % 3 / 2 : 0; changes--;)
            mutate(dice, variant);
        const char *isa = differs_in(from, text_of(variant), left, &sent.first.to);
        cr_assert_null(isa, "%s differs on:\n%s", isa, g_strescape(variant->str, NULL));
    }
    sent.text = text("%s", left->str);
    cr_assert_eq(sip_parse(str_of(sent.text), &sent.msg), SIP_WELL_FORMED, "of:\n%s", message);
    return sent;
}

static const char *value_of(const struct sent *sent, enum sip_header header)
{
    return text("%.*s", STR_FMT(sip_value(&sent->msg, header)));
}

Test(burst, a_recogniser_declines_or_agrees_to_the_byte_that_leaves, .init = start)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(15);

    if (!isa_supported(ISA_AVX2))
        cr_skip_test("this CPU has no vector path");
    for (const struct sample *sample = samples; sample < samples + ARRAY_SIZE(samples); sample++) {
        struct sent request = with_variants(dice, endpoint_at(sample->from), sample->text);
        cr_assert(request.msg.is_request, "%s", request.text);
        struct sent answer =
            with_variants(dice, request.first.to,
                          dialog_response(&request, 200, "callee",
                                          "Contact: <sip:bob@198.51.100.12>\r\n", sdp(64)));
        cr_assert_eq(answer.msg.status, 200);
        struct sent bye = with_variants(
            dice, request.first.to,
            text("BYE sip:a@192.0.2.10 SIP/2.0\r\nVia: SIP/2.0/UDP h.example;branch=z9hG4bKf\r\n%s"
                 "From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: 2 BYE\r\n\r\n",
                 route_from_callee(&request), value_of(&answer, SIP_H_TO),
                 value_of(&answer, SIP_H_FROM), value_of(&answer, SIP_H_CALL_ID)));
        cr_assert_eq(bye.msg.method, SIP_BYE);
        cr_assert(bye.msg.is_request, "%s", bye.text);
    }
}

Test(burst, usual_shapes_are_recognised_and_the_rest_are_counted, .init = start)
{
    if (isa_in_use == ISA_PORTABLE)
        cr_skip_test("the portable path has no recogniser");
    for (const struct sample *sample = samples; sample < samples + ARRAY_SIZE(samples); sample++)
        answered(forwarded(sample->from, sample->text), 486, "callee", NULL);
#define X(method) send_bytes(PHONE, str_of(REQUEST(#method)));
    SIP_METHODS(X)
#undef X
    while (take())
        ;
    cr_assert_eq(scanned_generally(), 0);
    forwarded(PHONE, REQUEST(.headers = "Subject: folded\r\n over\r\n"));
    cr_assert_eq(scanned_generally(), 1);
}

/* Every length, for the tails of the sums and of the digests' lanes. */
Test(burst, sums_and_digests_agree_at_every_length, .init = start)
{
    g_autoptr(GString) left = g_string_new(NULL);
    struct endpoint to;

    for (size_t len = 1; len < 900; len++) {
        const char *id = repeated("~", 1 + len % 140);
        const char *message =
            REQUEST("MESSAGE", .call_id = id, .from_tag = repeated("t", 1 + len % 71),
                    .branch = repeated("b", len % 131), .body = repeated("\xff", len));
        cr_assert_null(differs_in(endpoint_at(PHONE), str_of(message), left, &to), "%zu", len);
        cr_assert(left->len);
    }
}

/* So that a changed IPv4 header is still read. */
static void mend_ipv4_sum(char *ip)
{
    uint16_t sum = 0;

    memcpy(ip + 10, &sum, sizeof(sum));
    sum = ~checksum_fold(checksum_words(ip, 5));
    memcpy(ip + 10, &sum, sizeof(sum));
}

Test(burst, the_recogniser_of_frames_declines_or_agrees_on_each_byte_of_the_headers, .init = start)
{
    static const uint8_t changes[] = {1, 2, 4, 8, 16, 32, 64, 128, 0xbf, 0xc0};
    g_autoptr(GString) left = g_string_new(NULL);
    const char *message = REQUEST("MESSAGE");
    unsigned passed = 0;
    struct endpoint to;

    for (unsigned shape = 0; shape < 12; shape++) {
        bool v4 = shape % 2;
        struct datagram_spec spec = rig_spec_from(endpoint_at(v4 ? PHONE : PHONE6));
        spec.no_checksum = shape / 2 % 2;
        spec.vlans = shape / 4;
        size_t ip = RTE_ETHER_HDR_LEN + 4UL * spec.vlans;
        for (size_t at = MACS; at < ip + 52; at++) {
            for (size_t i = 0; i <= ARRAY_SIZE(changes); i++) {
                g_autoptr(GPtrArray) frames = frames_build(&spec, str_of(message), 1500);
                GString *frame = frames->pdata[0];
                if (i == ARRAY_SIZE(changes))
                    g_string_truncate(frame, at);
                else
                    frame->str[at] ^= (char)changes[i];
                if (v4 && frame->len >= ip + 20 && (at - ip) / 2 != 5)
                    mend_ipv4_sum(frame->str + ip);
                /* A fragment is held the first time, and is a repeat after that. */
                if (v4 ? (at - ip) / 2 != 3
                       : frame->len <= ip + 6 || frame->str[ip + 6] != IPPROTO_FRAGMENT)
                    cr_assert_null(differs_in_frames(ACCESS, frames, left, &to),
                                   "shape %u, byte %zu, change %zu", shape, at, i);
                passed += left->len != 0;
            }
        }
    }
    cr_assert_gt(passed, 500);
}

/* A response goes where its second Via says, so the reading of each shape shows. */
Test(burst, addresses_and_ports_of_every_length_are_read_alike, .init = start)
{
    static const char *const octets[] = {"7", "42", "203"};
    g_autoptr(GString) left = g_string_new(NULL);
    struct endpoint to;

    for (unsigned shape = 0; shape < 27; shape++) {
        const char *from = text("10.%s.%s.%s:%.*s", octets[shape % 3], octets[shape / 3 % 3],
                                octets[shape / 9], 1 + shape % 5, "54321");
        const char *response =
            response_to(forwarded(from, REQUEST("MESSAGE", .via = text("%s;rport", from))), 200,
                        "t", NULL, NULL);
        cr_assert_null(differs_in(endpoint_at(TRUNK), str_of(response), left, &to), "%s", from);
        struct endpoint expected = endpoint_at(from);
        cr_assert(left->len && ip_eq(&to.addr, &expected.addr) && to.port == expected.port, "%s",
                  from);
    }
}

/* Their branches are verified together, each in a lane. */
Test(burst, of_many_responses_only_the_forged_are_dropped, .init = start)
{
    const char *responses[BURST];

    for (unsigned i = 0; i < BURST; i++) {
        const struct sent *request =
            forwarded(i % 3 ? PHONE : PHONE6, REQUEST("MESSAGE", .cseq = i + 1));
        responses[i] = response_to(request, 200, "t", NULL, NULL);
        if (i % 5 == 0)
            responses[i] = replaced(responses[i], "CSeq: ", "CSeq: 1");
    }
    for (unsigned i = 0; i < BURST; i++)
        inject_bytes(TRUNK, str_of(responses[i]));
    rig_run();
    for (unsigned i = 0; i < BURST; i++)
        if (i % 5)
            cr_assert_eq(take()->msg.cseq, i + 1);
    cr_assert_eq(rig_count(VERDICT_BAD_BRANCH), (BURST + 4) / 5);
}

Test(burst, messages_of_one_call_leave_in_the_order_they_came, .init = start)
{
    static const char *const methods[] = {"INVITE", "ACK", "INFO", "BYE"};
    g_autoptr(GRand) dice = g_rand_new_with_seed(15);

    for (int round = 0; round < 50; round++) {
        unsigned last[5] = {0};
        for (unsigned cseq = 1; cseq <= BURST; cseq++)
            inject_bytes(
                PHONE,
                str_of(REQUEST(methods[g_rand_int_range(dice, 0, 4)], .cseq = cseq,
                               .call_id = text("%d", g_rand_int_range(dice, 0, ARRAY_SIZE(last))),
                               .from_tag = text("%u", cseq),
                               .to_tag = g_rand_boolean(dice) ? "callee" : NULL)));
        rig_run();
        unsigned count = 0;
        for (const struct sent *sent; (sent = take()); count++) {
            if (!sent->msg.is_request)
                continue;
            unsigned *before = &last[*sent->msg.call_id.p - '0'];
            cr_assert_gt(sent->msg.cseq, *before);
            *before = sent->msg.cseq;
        }
        cr_assert_geq(count, BURST / 2);
    }
}

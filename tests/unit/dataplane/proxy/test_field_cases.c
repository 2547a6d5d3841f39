/* Ordinary traffic that has broken other SIP systems. Those about calls are in test_calls.c. */
#include "tests/unit/support/talk.h"

TestSuite(field, .init = start_usual, .fini = finish);

static GPtrArray *fragments_of(const char *message, size_t mtu)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at(PHONE));
    return frames_build(&spec, str_of(message), mtu);
}

static void inject(const GPtrArray *frames, guint index)
{
    rig_inject(ACCESS, text_of(frames->pdata[index]));
    rig_run();
}

Test(field, an_invite_with_ice_in_two_fragments_is_answered)
{
    const char *ice =
        text("%s%s", sdp(80),
             repeated("a=candidate:1 1 UDP 2130706431 192.0.2.10 4000 typ host\r\n", 38));
    refused(PHONE, REQUEST(.body = ice), VERDICT_TOO_LARGE, 513);
    cr_assert_eq(rig_count(VERDICT_FRAGMENT_HELD), 1);
    assert_held(0, 0);
}

Test(field, a_request_is_measured_as_it_would_leave)
{
    refused(PHONE, padded(REQUEST(), 1400), VERDICT_TOO_LARGE, 513);
    const char *fits = padded(REQUEST(), 1200);
    forwarded(PHONE, fits);
    refused(PHONE,
            replaced(fits, "Call-ID",
                     text("Proxy-Authorization: Digest %s\r\nCall-ID", repeated("x", 200))),
            VERDICT_TOO_LARGE, 513);
}

Test(jumbo, many_and_long_headers_pass_whole, .fini = finish)
{
    rig_start((struct rig_config){.core = "mtu: 9000", .top = USUAL_TOP});
    const char *headers =
        text("%s%s", repeated("X-Filler: some forty bytes of text, more or less\r\n", 60),
             repeated(text("Identity: %s\r\n", repeated("e", 1100)), 3));
    assert_holds(forwarded(PHONE, REQUEST(.headers = headers, .body = sdp(70))), headers);
    assert_held(70, 0);
}

Test(field, fragments_come_in_any_order_twice_and_padded)
{
    g_autoptr(GPtrArray) frames = fragments_of(padded(REQUEST(), 2 * 552 - 8 + 1), 576);
    const struct api_refusal *lost = NULL;

    cr_assert(frames->len == 3 && ((GString *)frames->pdata[2])->len == 60);
    inject(frames, 2);
    inject(frames, 0);
    inject(frames, 2);
    inject(frames, 0);
    cr_assert_null(take());
    inject(frames, 1);
    assert_holds(take(), "xx\r\n\r\n");
    cr_assert_eq(rig_count(VERDICT_FRAGMENT_DUPLICATE), 2);

    inject(frames, 0);
    pass_seconds(3);
    cr_assert_eq(rig_count(VERDICT_FRAGMENT_TIMEOUT), 1);
    for (unsigned id = 0; id < rig.shared.setup->worker_count; id++) {
        const struct refusals *kept = &rig.shared.workers[id]->refusals;
        lost = kept->count ? &kept->list[0] : lost;
    }
    cr_assert(lost && lost->verdict == VERDICT_FRAGMENT_TIMEOUT && lost->source.port == SIP_PORT);
    cr_assert(g_str_has_suffix(lost->line, " SIP/2.0") && *lost->call_id);
}

Test(field, vlan_tags_and_a_checksum_of_zero_are_accepted)
{
    for (unsigned vlans = 0; vlans <= 2; vlans++) {
        struct datagram_spec spec = rig_spec_from(endpoint_at(PHONE));
        spec.vlans = vlans;
        spec.no_checksum = vlans == 0;
        g_autoptr(GPtrArray) passing = frames_build(&spec, str_of(REQUEST()), 1500);
        g_autoptr(GPtrArray) refused =
            frames_build(&spec, str_of(REQUEST(.uri = "sip:x@example.com")), 1500);
        inject(passing, 0);
        const struct sent *sent = take();
        assert_to(sent, TRUNK);
        inject(refused, 0);
        cr_assert_eq(take()->first.vlans, vlans);
    }
}

Test(field, the_ack_to_our_own_reply_is_absorbed)
{
    const char *route = "Route: <sip:198.51.100.1;lr>, <sip:192.0.2.9;lr>\r\n";
    const struct sent *reply =
        refused(TRUNK, padded(REQUEST(.headers = route), 2000), VERDICT_TOO_LARGE, 513);
    exchange(TRUNK,
             REQUEST("ACK", .to_tag = text("%.*s", STR_FMT(reply->msg.to.tag)), .headers = route),
             VERDICT_ACK_ABSORBED);

    refused(TRUNK, padded(REQUEST(.to_tag = "t", .cseq = 2, .headers = route), 2000),
            VERDICT_TOO_LARGE, 513);
    exchange(TRUNK, REQUEST("ACK", .to_tag = "t", .cseq = 2, .headers = route),
             VERDICT_ACK_ABSORBED);
    forwarded(TRUNK,
              REQUEST("ACK", .to_tag = "t", .cseq = 2, .branch = "for-a-2xx", .headers = route));
}

Test(field, replies_go_to_the_via_port_unless_rport_is_asked)
{
    const char *from = "192.0.2.10:50933";
    assert_to(answered(forwarded(from, REQUEST()), 180, "t", NULL), PHONE);
    assert_to(refused(from, REQUEST(.uri = "sip:x@example.com"), VERDICT_NOT_FOUND, 404), PHONE);
    assert_to(answered(forwarded(from, REQUEST(.via = PHONE ";rport")), 180, "t", NULL), from);
    const struct sent *reply = refused(
        from, REQUEST(.uri = "sip:x@example.com", .via = PHONE ";rport"), VERDICT_NOT_FOUND, 404);
    assert_to(reply, from);
    assert_holds(reply, ";rport=50933;branch=z9hG4bK1;received=192.0.2.10\r\n");
}

Test(field, only_the_first_of_several_values_is_removed)
{
    const struct sent *request = forwarded(
        TRUNK,
        REQUEST(.via = TRUNK,
                .headers = "Route: <sip:198.51.100.1;lr> ,\"a,b\" <sip:a,b@192.0.2.9;lr>\r\n"));
    cr_assert_str_eq(header(request, "Route"), "\"a,b\" <sip:a,b@192.0.2.9;lr>");

    const char *joined = replaced(response_to(request, 180, "t", NULL, NULL),
                                  "\r\nVia: SIP/2.0/UDP 198", " , SIP/2.0/UDP 198");
    cr_assert_str_eq(header(exchange(PHONE, joined, VERDICT_RESPONSE_FORWARDED), "Via"),
                     "SIP/2.0/UDP " TRUNK ";branch=z9hG4bK1");
}

Test(field, compact_names_are_the_long_ones)
{
    static const char *const names[][2] = {
        {"Via:", "v:"},     {"From:", "F:"},           {"To:", "t:"},
        {"Call-ID:", "I:"}, {"Content-Length:", "l:"}, {"Content-Type:", "C:"},
        {"Contact:", "m:"}, {"Supported:", "K:"}};
    const char *request =
        REQUEST(.headers = "Contact: <sip:a@h>\r\nSupported: timer\r\n", .body = sdp(123));
    const char *via = header(forwarded(PHONE, request), "Via");

    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        request = replaced(request, names[i][0], names[i][1]);
    const struct sent *sent = forwarded(PHONE, request);
    cr_assert_str_eq(header(sent, "Via"), via);
    cr_assert(sip_lists(&sent->msg, SIP_H_SUPPORTED, STR("timer")) &&
              sip_has(&sent->msg, SIP_H_CONTACT));
    answered(sent, 486, "t", NULL);
    forwarded(PHONE, request);
    assert_held(123, 0);
    refused(PHONE, replaced(request, "I:", "Call-ID: again\r\nI:"), VERDICT_MALFORMED, 400);
}

Test(field, a_folded_header_is_one)
{
    const char *request = replaced(replaced(REQUEST(), ";tag=", "\r\n\t;tag="), "UDP ", "UDP\r\n ");
    const struct sent *sent =
        forwarded(PHONE, replaced(request, "Call-ID", "Subject: a\r\n CSeq: 9 BYE\r\nCall-ID"));
    cr_assert(str_eq(sent->msg.from.tag, STR("caller")) && sent->msg.cseq == 1);
    assert_to(answered(sent, 180, "t", NULL), PHONE);
}

Test(field, content_length_and_brackets_are_optional)
{
    const char *request = REQUEST(.body = sdp(55));
    request = replaced(request, text("Content-Length: %zu\r\n", strlen(sdp(55))), "");
    assert_holds(
        forwarded(PHONE, replaced(request, "To: <sip:bob@b.example>", "To: sip:bob@b.example")),
        sdp(55));
    assert_held(55, 0);
}

Test(field, keep_alives_are_counted)
{
    const struct str datagrams[] = {STR("\r\n"),  STR("\r\n\r\n"), STR("\0\0\0\0"),
                                    STR("     "), STR("hello"),    STR("")};

    for (size_t i = 0; i < ARRAY_SIZE(datagrams); i++)
        send_bytes(PHONE, datagrams[i]);
    cr_assert_eq(rig_count(VERDICT_KEEP_ALIVE), ARRAY_SIZE(datagrams));
    cr_assert(pipe_is_empty(&rig.shared.workers[0]->to_control));
    exchange(PHONE, "GET /index.html HTTP/1.1\r\nHost: example.com\r\n\r\n", VERDICT_NOT_SIP);
}

Test(field, ipv6_addresses_compare_as_binary)
{
    const char *from = "[2001:db8:a::5]:5060";
    const struct sent *sent =
        forwarded(from, REQUEST(.via = "[2001:0db8:000a:0:0:0:0:0005]",
                                .headers = "Route: <sip:[2001:DB8:A:0:0:0:0:1];lr>\r\n"));
    cr_assert(!strstr(sent->text, "received") && !header(sent, "Route"));

    sent = forwarded(from, REQUEST(.via = "h;received=[2001:db8::6]"));
    const char *response =
        replaced(response_to(sent, 180, "t", NULL, NULL), "=2001:db8:a::5", "=[2001:db8:a:0::5]");
    assert_to(exchange(TRUNK, response, VERDICT_RESPONSE_FORWARDED), from);
}

/* Routing, branches, tokens and replies, from frame in to frame out. */
#include "tests/unit/support/talk.h"

TestSuite(proxy, .init = start_usual, .fini = finish);

Test(proxy, changes_only_what_it_owns)
{
    const char *request =
        REQUEST(.method = "MESSAGE", .headers = "x-ODD  :\tkept \r\n", .body = "hi");
    const struct sent *sent = forwarded(PHONE, request);
    const char *via = text("Via: %s\r\n", header(sent, "Via"));

    assert_to(sent, TRUNK);
    cr_assert(g_str_has_prefix(via, "Via: SIP/2.0/UDP 198.51.100.1;branch=z9hG4bK"));
    cr_assert_str_eq(replaced(sent->text, via, ""),
                     replaced(request, "Forwards: 70", "Forwards: 69"));

    const char *response = response_to(sent, 200, "t", "x-ODD  :\tkept \r\n", NULL);
    sent = exchange(TRUNK, response, VERDICT_RESPONSE_FORWARDED);
    assert_to(sent, PHONE);
    cr_assert_str_eq(sent->text, replaced(response, via, ""));
}

Test(proxy, adds_max_forwards_and_stops_at_zero)
{
    assert_holds(forwarded(PHONE, replaced(REQUEST(), "Max-Forwards: 70\r\n", "")),
                 "Max-Forwards: 70\r\n");
    refused(PHONE, replaced(REQUEST(), "Forwards: 70", "Forwards: 0"), VERDICT_TOO_MANY_HOPS, 483);
}

Test(proxy, is_no_open_relay)
{
    refused(PHONE, REQUEST(.uri = "sip:x@198.51.100.77"), VERDICT_FORBIDDEN, 403);
    refused(PHONE, REQUEST(.headers = "Route: <sip:198.51.100.77;lr>\r\n"), VERDICT_FORBIDDEN, 403);
    refused(PHONE,
            REQUEST(.uri = "sip:x@198.51.100.77", .to_tag = "t",
                    .headers = "Route: <sip:192.0.2.1;lr>\r\n"),
            VERDICT_FORBIDDEN, 403);
    assert_to(forwarded(PHONE, REQUEST(.uri = BOB ";maddr=198.51.100.77")), TRUNK);
    refused(PHONE, REQUEST(.uri = "sip:nobody@example.com"), VERDICT_NOT_FOUND, 404);
    assert_to(forwarded(TRUNK, REQUEST(.uri = "sip:x@192.0.2.77:5099")), "192.0.2.77:5099");
    assert_to(forwarded(TRUNK, REQUEST(.headers = "Route: <sip:192.0.2.78;lr>\r\n")), "192.0.2.78");
}

Test(proxy, never_sends_where_no_peer_can_be)
{
    static const char *const nowhere[] = {"255.255.255.255", "224.0.1.75", "127.0.0.1",  "0.0.0.0",
                                          "[::1]",           "[ff02::1]",  "203.0.113.1"};

    for (size_t i = 0; i < ARRAY_SIZE(nowhere); i++)
        refused(TRUNK, REQUEST(.uri = text("sip:%s", nowhere[i])), VERDICT_NO_ROUTE, 503);
    refused(TRUNK, REQUEST(.uri = "sip:x@y;maddr=192.0.2.1"), VERDICT_LOOP, 482);
    refused(TRUNK, REQUEST(.uri = "sip:192.0.2.9;transport=sctp"), VERDICT_NO_TRANSPORT, 503);
}

Test(routes, the_most_specific_one_is_taken, .fini = finish)
{
    rig_start((struct rig_config){.top = USUAL_TOP
                                  "- {match: '*', to: 'sip:198.51.100.1:1'}\n"
                                  "- {match: '*.b.example', to: 'sip:198.51.100.12'}\n"
                                  "- {match: '*.c.B.example', to: 'sip:198.51.100.13'}\n"
                                  "- {match: '2001:db8::5', to: 'sip:198.51.100.14'}\n"});
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:B.Example.")), TRUNK);
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:x.y.b.example")), "198.51.100.12");
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:x.c.b.example")), "198.51.100.13");
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:[2001:0db8:0:0:0:0:0:5]")), "198.51.100.14");
    refused(PHONE, REQUEST(.uri = "sip:notb.example"), VERDICT_LOOP, 482);
    refused(PHONE, REQUEST(.uri = "tel:+15551234"), VERDICT_LOOP, 482);
}

Test(proxy, a_token_proves_only_its_own_dialog)
{
    const char *far = "sip:anyone@203.0.113.9";
    const struct sent *invite = forwarded("192.0.2.10:40000", REQUEST(.via = PHONE ";rport"));
    const char *route = route_from_caller(invite);

    const struct sent *bye = forwarded(PHONE, REQUEST("BYE", far, .to_tag = "t", .headers = route));
    assert_to(bye, TRUNK);
    cr_assert_null(header(bye, "Route"));
    assert_to(
        forwarded(PHONE, REQUEST("BYE", far, .to_tag = "t", .headers = route_from_callee(invite))),
        TRUNK);
    refused(PHONE, REQUEST("BYE", far, .to_tag = "t", .call_id = "other", .headers = route),
            VERDICT_FORBIDDEN, 403);
    refused(PHONE, REQUEST("BYE", far, .to_tag = "t", .from_tag = "other", .headers = route),
            VERDICT_FORBIDDEN, 403);
    refused(PHONE, REQUEST("INVITE", far, .headers = route), VERDICT_FORBIDDEN, 403);
    for (char *c = strrchr(route, '<') + strlen("<sip:"); *c != '@'; c++) {
        char was = *c;
        *c = was == 'A' ? 'B' : 'A';
        refused(PHONE, REQUEST("BYE", far, .to_tag = "t", .headers = route), VERDICT_FORBIDDEN,
                403);
        *c = was;
    }
    assert_to(forwarded(TRUNK, REQUEST("BYE", "sip:10.9.9.9", .from_tag = "t", .to_tag = "caller",
                                       .headers = route_from_callee(invite))),
              "192.0.2.10:40000");
}

Test(proxy, a_token_finds_the_limit_of_either_side)
{
    rig_bind("sip:alice@example.com", "sip:alice@10.0.0.5", endpoint_at(PHONE), 800);
    const struct sent *called = forwarded(TRUNK, REQUEST(.uri = "sip:alice@example.com"));
    const struct sent *calling =
        forwarded(PHONE, replaced(REQUEST(), "caller@a.example", "alice@example.com"));

    const char *requests[] = {
        REQUEST("INFO", "sip:10.0.0.5", .to_tag = "t", .headers = route_from_caller(called)),
        REQUEST("INFO", "sip:10.0.0.5", .from_tag = "t", .to_tag = "caller",
                .headers = route_from_callee(calling)),
    };
    for (size_t i = 0; i < ARRAY_SIZE(requests); i++)
        cr_assert_str_eq(header(refused(TRUNK, padded(requests[i], 1000), VERDICT_TOO_LARGE, 513),
                                "Proxy-Max-Size"),
                         "800");
    exchange(TRUNK, padded(response_to(calling, 200, "t", NULL, NULL), 900),
             VERDICT_TOO_LARGE_DROPPED);
}

Test(proxy, works_with_strict_routers)
{
    const struct sent *sent = forwarded(
        TRUNK,
        REQUEST(.headers = "Route: <sip:198.51.100.1;lr>, <sip:192.0.2.7>, <sip:later;lr>\r\n"));
    assert_to(sent, "192.0.2.7");
    assert_holds(sent, "INVITE sip:192.0.2.7 SIP/2.0\r\n");
    assert_holds(sent,
                 "\r\nRoute: <sip:later;lr>\r\nContent-Length: 0\r\nRoute: <" BOB ">\r\n\r\n");

    const struct sent *invite = forwarded(PHONE, REQUEST());
    struct str first = str_of(record_route(invite, 0));
    struct str second = str_of(record_route(invite, 1));
    static const char *const joints[] = {", ", "\r\nRoute: ", ", <sip:next;lr>, "};
    for (size_t i = 0; i < ARRAY_SIZE(joints); i++) {
        sent = forwarded(TRUNK, REQUEST("BYE", text("%.*s", (int)first.len - 2, first.p + 1),
                                        .from_tag = "t", .to_tag = "caller",
                                        .headers = text("Route: %.*s%s<sip:phone@10.0.0.5>\r\n",
                                                        STR_FMT(second), joints[i])));
        assert_to(sent, PHONE);
        assert_holds(sent, "BYE sip:phone@10.0.0.5 SIP/2.0\r\n");
        cr_assert_eq(g_strcmp0(header(sent, "Route"), i == 2 ? "<sip:next;lr>" : NULL), 0);
    }
}

Test(proxy, a_branch_is_shared_by_a_transaction_and_no_other)
{
    const char *via = header(forwarded(PHONE, REQUEST()), "Via");

    cr_assert_str_eq(header(forwarded(PHONE, REQUEST()), "Via"), via);
    cr_assert_str_eq(header(forwarded(PHONE, REQUEST("CANCEL")), "Via"), via);
    cr_assert_str_eq(header(forwarded(PHONE, REQUEST("ACK", .to_tag = "t")), "Via"), via);
    const char *others[] = {REQUEST(.branch = "other"), REQUEST(.call_id = "other"),
                            REQUEST(.branch = "1", .cseq = 2)};
    for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
        const char *other = header(forwarded(PHONE, others[i]), "Via");
        cr_assert(strcmp(other, via) != 0 && strlen(other) == strlen(via));
    }
}

Test(proxy, nobody_can_aim_a_response)
{
    const struct sent *request =
        forwarded(PHONE, REQUEST("OPTIONS", .via = "10.0.0.5;received=192.0.2.66;rport=7"));
    const char *response = response_to(request, 200, "t", NULL, NULL);
    static const char *const changes[][2] = {{"received=192.0.2.10", "received=192.0.2.66"},
                                             {"rport=5060", "rport=5061"},
                                             {"Call-ID: call", "Call-ID: other"},
                                             {"CSeq: 1", "CSeq: 2"},
                                             {"z9hG4bK", "z9hG4bKA"},
                                             {"Via: SIP/2.0/UDP 10", "X: "}};

    assert_holds(request, "10.0.0.5;received=192.0.2.10;rport=5060;branch");
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
        cr_assert_null(
            exchange(TRUNK, replaced(response, changes[i][0], changes[i][1]), VERDICT_BAD_BRANCH));
    assert_to(exchange(TRUNK, response, VERDICT_RESPONSE_FORWARDED), PHONE);
    refused(PHONE, REQUEST(.via = "h;received=192.0.2.10;received=192.0.2.66"), VERDICT_MALFORMED,
            400);
}

Test(proxy, answers_options_and_stun_itself)
{
    refused(PHONE, REQUEST("OPTIONS", "sip:192.0.2.1"), VERDICT_OPTIONS, 200);
    refused(PHONE, REQUEST("OPTIONS", "sip:ping@[2001:db8:a::1]:5060"), VERDICT_OPTIONS, 200);
    refused(PHONE, REQUEST("OPTIONS", "sip:example.com"), VERDICT_OPTIONS, 200);
    refused(PHONE, REQUEST("MESSAGE", "sip:192.0.2.1"), VERDICT_NOT_ALLOWED, 405);

    /* The transaction and the address of RFC 5769 §2.2, but for the last byte of the address. */
    send_bytes("192.0.2.2:32853",
               STR("\0\1\0\0\x21\x12\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae"));
    cr_assert(
        str_eq(take()->msg.text,
               STR("\1\1\0\x0c\x21\x12\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae"
                   "\0\x20\0\x08\0\1\xa1\x47\xe1\x12\xa6\x40")));
    cr_assert_eq(rig_count(VERDICT_STUN), 1);
}

Test(proxy, refuses_extensions_that_it_does_not_keep)
{
    const char *requires = "Proxy-Require: a, congestion-safe\r\nProxy-Require: b\r\n";
    assert_holds(refused(PHONE, REQUEST(.headers = requires), VERDICT_BAD_EXTENSION, 420),
                 "Unsupported: a, b\r\n");
    forwarded(PHONE, REQUEST("CANCEL", .headers = requires));
}

Test(proxy, answers_503_when_control_is_away_or_behind)
{
    const char *request = REQUEST("REGISTER", "sip:example.com");

    refused(PHONE, request, VERDICT_CONTROL_BUSY, 503);
    rig.shared.control_present = true;
    for (int i = 0; i < 10000 && rig_count(VERDICT_CONTROL_BUSY) == 1; i++)
        send_bytes(PHONE, str_of(request));
    cr_assert_gt(rig_count(VERDICT_TO_REGISTRAR), 1000);
    cr_assert_eq(take()->msg.status, 503);
    forwarded(PHONE, REQUEST());
}

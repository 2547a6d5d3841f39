/* Where the requests of a dialog go. Moves need control, so the wire tests have those. */
#include "tests/unit/support/talk.h"

#define SERVER "198.51.100.30:5080"

TestSuite(dialogs, .init = start_usual, .fini = finish);

static const struct sent *answer_with(const char *headers)
{
    return exchange(TRUNK, dialog_response(forwarded(PHONE, REQUEST()), 200, "t", headers, NULL),
                    VERDICT_RESPONSE_FORWARDED);
}

static const struct sent *from_caller(const struct sent *ok, const char *uri, const char *more)
{
    return forwarded(PHONE, REQUEST("INFO", uri, .to_tag = "t",
                                    .headers = text("%s%s", route_from_caller(ok), more)));
}

/* What a trusted side may name, and where that leads. */
static const char *const namings[][2] = {
    {"Contact: <sip:" SERVER ">\r\n", SERVER},
    {"m: \"x\" <sip:a@b.invalid:5080;maddr=198.51.100.30>;expires=5\r\n", SERVER},
    {"Contact: <sip:[2001:db8:c::30]>\r\n", "[2001:db8:c::30]:5060"},
    {"Record-Route: <sip:" SERVER ";lr>\r\nContact: <sip:198.51.100.31>\r\n", SERVER},
    {"Contact: <sip:192.0.2.99>\r\n", TRUNK},
    {"Contact: <sip:203.0.113.9>\r\n", TRUNK},
    {"Contact: <sip:198.51.100.1:5080>\r\n", TRUNK},
    {"Contact: <sip:bob@example.com>\r\n", TRUNK},
    {"Contact: <sip:" SERVER ";transport=sctp>\r\n", TRUNK},
    {"Contact: <tel:+15551234>\r\n", TRUNK},
    {"Contact: <sip:unresolved.example>\r\n", TRUNK},
    {"Contact: <\r\n", TRUNK},
    {"", TRUNK},
};

Test(dialogs, follow_what_a_trusted_callee_names_whatever_the_phone_says)
{
    for (size_t i = 0; i < ARRAY_SIZE(namings); i++) {
        const struct sent *ok = answer_with(namings[i][0]);
        assert_to(from_caller(ok, "sip:198.51.100.66", ""), namings[i][1]);
        assert_to(from_caller(ok, "sip:unresolved.example", "Route: <sip:198.51.100.66;lr>\r\n"),
                  namings[i][1]);
    }
}

Test(dialogs, follow_what_a_trusted_caller_names_whatever_the_phone_says)
{
    for (size_t i = 0; i < ARRAY_SIZE(namings); i++) {
        const struct sent *invite =
            forwarded(TRUNK, REQUEST(.uri = "sip:" PHONE, .via = TRUNK, .headers = namings[i][0]));
        assert_to(
            forwarded(PHONE, REQUEST("BYE", "sip:198.51.100.66", .from_tag = "t",
                                     .to_tag = "caller", .headers = route_from_callee(invite))),
            namings[i][1]);
    }
}

Test(dialogs, follow_a_name_that_a_trusted_side_gave_and_no_other)
{
    static const char *const hosts[][2] = {{"server.example", SERVER},
                                           {"other.example", "198.51.100.66:5060"},
                                           {"outside.example", "192.0.2.66:5060"}};

    for (size_t i = 0; i < ARRAY_SIZE(hosts); i++) {
        struct endpoint at = endpoint_at(hosts[i][1]);
        rig_name(hosts[i][0], &(struct api_member){{at.addr, .port = at.port}}, 1);
    }
    const struct sent *ok = answer_with("Contact: <sip:server.example>\r\n");
    assert_to(from_caller(ok, "sip:bob@Server.Example", ""), SERVER);
    assert_to(from_caller(ok, "sip:other.example", ""), TRUNK);
    assert_to(
        from_caller(answer_with("Contact: <sip:outside.example>\r\n"), "sip:outside.example", ""),
        TRUNK);
}

Test(dialogs, never_follow_what_a_phone_names)
{
    const char *naming = "Contact: <sip:192.0.2.66>\r\nRecord-Route: <sip:192.0.2.67;lr>\r\n";
    const struct sent *out = forwarded(PHONE, REQUEST(.headers = naming));
    const struct sent *in = forwarded(TRUNK, REQUEST(.uri = "sip:" PHONE, .via = TRUNK));
    const struct sent *ok =
        exchange(PHONE, dialog_response(in, 200, "t", naming, NULL), VERDICT_RESPONSE_FORWARDED);

    assert_to(forwarded(TRUNK, REQUEST("BYE", "sip:192.0.2.66", .from_tag = "t", .to_tag = "caller",
                                       .headers = route_from_callee(out))),
              PHONE);
    assert_to(forwarded(TRUNK, REQUEST("BYE", "sip:192.0.2.66", .to_tag = "t",
                                       .headers = route_from_caller(ok))),
              PHONE);
}

Test(dialogs, that_pass_twice_cannot_be_aimed_by_the_second_callee)
{
    const struct sent *first = forwarded(PHONE, REQUEST());
    const char *again = replaced(first->text, "INVITE " BOB " SIP/2.0\r\n",
                                 "INVITE sip:192.0.2.20 SIP/2.0\r\nVia: SIP/2.0/UDP " TRUNK
                                 ";branch=z9hG4bKp\r\nRecord-Route: <sip:" SERVER ";lr>\r\n");
    const struct sent *second = forwarded(TRUNK, again);
    const char *forged = text("Record-Route: <sip:198.51.100.66;lr>, %s, %s\r\n",
                              record_route(second, 3), record_route(second, 4));

    const struct sent *ok =
        exchange(TRUNK, response_to(first, 200, "t", forged, NULL), VERDICT_RESPONSE_FORWARDED);
    assert_to(from_caller(ok, "sip:198.51.100.66", ""), SERVER);
}

Test(dialogs, reach_a_phone_where_its_responses_go)
{
    static const char *const phones[][2] = {{"192.0.2.10:5062", "192.0.2.10:5062"},
                                            {"192.0.2.10:5062;rport", "192.0.2.10:40000"},
                                            {"10.9.9.9:5062", "192.0.2.10:40000"},
                                            {"phone.example", "192.0.2.10:40000"}};

    for (size_t i = 0; i < ARRAY_SIZE(phones); i++) {
        const struct sent *invite = forwarded("192.0.2.10:40000", REQUEST(.via = phones[i][0]));
        assert_to(answered(invite, 180, "t", NULL), phones[i][1]);
        assert_to(refused("192.0.2.10:40000",
                          REQUEST(.uri = "sip:x@example.com", .via = phones[i][0]),
                          VERDICT_NOT_FOUND, 404),
                  phones[i][1]);
        assert_to(forwarded(TRUNK, REQUEST("INFO", .from_tag = "t", .to_tag = "caller",
                                           .headers = route_from_callee(invite))),
                  phones[i][1]);
    }
    assert_to(refused("198.51.100.10:40000",
                      REQUEST(.uri = "sip:x@example.com", .via = "10.9.9.9:5062"),
                      VERDICT_NOT_FOUND, 404),
              "198.51.100.10:5062");
}

Test(dialogs, follow_the_binding_of_their_own_device)
{
    const char *contact = "sip:line1@10.0.0.5";
    const char *anonymous = REQUEST(.headers = text("Contact: <%s>\r\n", contact));

    rig_bind("sip:alice@example.com", contact, endpoint_at(PHONE), 0);
    const struct sent *calls[] = {
        forwarded(PHONE, replaced(REQUEST(), "caller@a.example", "alice@example.com")),
        forwarded(PHONE, anonymous), forwarded("192.0.2.11", replaced(anonymous, "2.10", "2.11"))};
    const char *called =
        route_from_caller(forwarded(TRUNK, REQUEST(.uri = "sip:alice@example.com")));

    rig_bind("sip:alice@example.com", contact, endpoint_at("192.0.2.77:7"), 0);
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        assert_to(forwarded(TRUNK, REQUEST("INFO", .from_tag = "t", .to_tag = "caller",
                                           .headers = route_from_callee(calls[i]))),
                  i < 2 ? "192.0.2.77:7" : "192.0.2.11:5060");
    assert_to(forwarded(TRUNK, REQUEST("INFO", .to_tag = "t", .headers = called)), "192.0.2.77:7");
    rig_bind("sip:alice@example.com", "sip:another@10.0.0.6", endpoint_at("192.0.2.88:8"), 0);
    assert_to(forwarded(TRUNK, REQUEST("INFO", .to_tag = "t", .headers = called)), PHONE);
}

Test(dialogs, never_show_the_callee_the_token_that_moves_the_caller)
{
    rig_bind("sip:alice@example.com", "sip:alice@10.0.0.5", endpoint_at("192.0.2.20"), 0);
    const struct sent *invite = forwarded(PHONE, REQUEST(.uri = "sip:alice@example.com"));
    const struct sent *ok = exchange("192.0.2.20", dialog_response(invite, 200, "t", NULL, NULL),
                                     VERDICT_RESPONSE_FORWARDED);

    refused(PHONE,
            REQUEST("INFO", .to_tag = "t",
                    .headers = text("%sRoute: <sip:10.9.9.9;lr>, %s\r\n", route_from_caller(ok),
                                    record_route(ok, 1))),
            VERDICT_FORBIDDEN, 403);
}

/* Who speaks as a trunk, and what that allows. The trunks share `access` with the phones. */
#include "tests/unit/support/talk.h"

#define SBC "192.0.2.20:5060"
#define CARRIER "192.0.2.33:5060"
#define BEHIND "192.0.2.99:5060"

static const char plan[] =
    "domains: [example.com]\nlimits: {bindings: 99, calls: 99}\ntunnels: [{name: a, capacity: "
    "1000}]\n"
    "trunks:\n"
    "- {name: sbc, servers: 'sip:192.0.2.20', trusted: true}\n"
    "- {name: other, servers: 'sip:192.0.2.20:5080'}\n"
    "- {name: carrier, servers: 'sip:192.0.2.33', sources: [192.0.2.32/28, '::/0'], tunnel: a,\n"
    "   max-size: 1000, oversize: []}\n"
    "- {name: inner, servers: 'sip:198.51.100.50', sources: [198.51.100.50, 192.0.2.40], trusted: "
    "true}\n"
    "routes:\n"
    "- {match: '*', trunk: sbc}\n"
    "- {match: '*', prefix: '7', from: sbc, open: true, trunk: sbc}\n"
    "- {match: example.com, prefix: '0', trunk: carrier}\n"
    "- {match: example.com, prefix: '0', from: access, open: true, to: 'sip:198.51.100.61'}\n"
    "- {match: example.com, prefix: '0', from: other, to: 'sip:198.51.100.62'}\n"
    "- {match: example.com, prefix: '00', trunk: carrier}\n"
    "- {match: example.com, prefix: '112', open: true, trunk: carrier}\n"
    "- {match: c.example, prefix: '1', trunk: carrier}\n";

static void start(void)
{
    rig_start((struct rig_config){.access = "authenticate: true", .top = plan});
    rig_bind("sip:alice@example.com", "sip:alice@192.0.2.10", endpoint_at(PHONE), 0);
}

TestSuite(trunk_sources, .init = start, .fini = finish);

Test(trunk_sources, are_spared_the_password_and_strangers_are_not)
{
    static const char *const uris[] = {"sip:alice@example.com", "sip:0044@example.com",
                                       "sip:1@c.example"};

    for (size_t i = 0; i < ARRAY_SIZE(uris); i++) {
        forwarded("192.0.2.47:6000", REQUEST(.uri = uris[i], .call_id = uris[i]));
        assert_challenged(REQUEST(.uri = uris[i]));
    }
    assert_challenged(REQUEST("MESSAGE", "sip:1@c.example"));
}

Test(trunk_sources, relay_only_if_trusted)
{
    const char *relayed = REQUEST("MESSAGE", .headers = "Route: <sip:198.51.100.70;lr>\r\n");

    assert_to(forwarded(SBC, relayed), "198.51.100.70:5060");
    refused("192.0.2.20:40000", relayed, VERDICT_FORBIDDEN, 403);
    assert_to(forwarded("192.0.2.40:5060", relayed), "198.51.100.70:5060");
    refused("192.0.2.20:5080", relayed, VERDICT_FORBIDDEN, 403);
    refused("192.0.2.41:5060", relayed, VERDICT_FORBIDDEN, 403);
    refused(PHONE, relayed, VERDICT_FORBIDDEN, 403);
}

Test(trunk_sources, count_only_on_the_interface_that_leads_to_them)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at("198.51.100.50:5060"));

    g_autoptr(GPtrArray) frames = frames_build(
        &spec, str_of(REQUEST("BYE", .headers = "Route: <sip:198.51.100.70;lr>\r\n")), 1500);
    rig_inject(ACCESS, text_of(frames->pdata[0]));
    rig_run();
    cr_assert_eq(rig_count(VERDICT_FORBIDDEN), 1);
    void *refusal = NULL;
    cr_assert_eq(rte_ring_dequeue(rig.tx[ACCESS], &refusal), 0);
    rte_pktmbuf_free(refusal);
}

Test(trunk_sources, choose_a_route_before_their_interface_does)
{
    const char *request = REQUEST("MESSAGE", "sip:05@example.com");

    assert_to(forwarded("192.0.2.20:5080", request), "198.51.100.62:5060");
    assert_to(forwarded(PHONE, request), "198.51.100.61:5060");
    assert_to(forwarded(TRUNK, request), CARRIER);
    assert_to(forwarded("192.0.2.20:5080", REQUEST("MESSAGE", "sip:005@example.com")), CARRIER);
}

Test(trunk_sources, are_not_sent_back_by_the_default_route)
{
    assert_to(forwarded(PHONE, REQUEST("MESSAGE", "sip:bob@198.51.100.70")), SBC);
    assert_to(forwarded(SBC, REQUEST("MESSAGE", "sip:1@198.51.100.70")), "198.51.100.70:5060");
    assert_to(forwarded(SBC, REQUEST("MESSAGE", "sip:71@198.51.100.70")), SBC);
    rig_reload((struct rig_config){
        .top =
            "limits: {bindings: 99, calls: 99}\nroutes: [{match: '*', to: 'sip:198.51.100.10'}]"});
    assert_to(forwarded(TRUNK, REQUEST("MESSAGE", "sip:2@198.51.100.70")), "198.51.100.70:5060");
    assert_to(forwarded("198.51.100.10:5080",
                        REQUEST("MESSAGE", "sip:3@198.51.100.70", "198.51.100.10:5080")),
              TRUNK);
}

Test(trunk_sources, carry_a_tunnel_and_a_limit_in_both_directions)
{
    forwarded(PHONE, REQUEST(.uri = "sip:112@example.com", .body = sdp(100)));
    assert_held(100, 0);
    const struct sent *invite = forwarded(
        CARRIER, REQUEST(.uri = "sip:alice@example.com", .call_id = "in", .body = sdp(50)));
    assert_held(150, 0);
    refused(PHONE, padded(REQUEST("MESSAGE", "sip:112@example.com"), 1000), VERDICT_TOO_LARGE, 513);
    refused(PHONE,
            padded(REQUEST("INFO", .call_id = "in", .from_tag = "b",
                           .to_tag = text("%.*s", STR_FMT(invite->msg.from.tag)),
                           .headers = route_from_callee(invite)),
                   1400),
            VERDICT_TOO_LARGE, 513);
}

static const struct sent *call_answered_with(const char *contact, const struct sent **invite)
{
    *invite = forwarded(PHONE,
                        REQUEST(.uri = "sip:112@example.com", .call_id = contact, .from_tag = "a"));
    return exchange(CARRIER,
                    dialog_response(*invite, 200, "b", text("Contact: <sip:%s>\r\n", contact), ""),
                    VERDICT_RESPONSE_FORWARDED);
}

Test(trunk_sources, name_the_hop_of_a_dialog_but_no_trusted_one)
{
    const struct sent *invite;
    const struct sent *ok = call_answered_with(BEHIND, &invite);

    assert_to(forwarded(PHONE, REQUEST("ACK", .call_id = BEHIND, .from_tag = "a", .to_tag = "b",
                                       .headers = route_from_caller(ok))),
              BEHIND);
    /* The phone has both tokens too, but not the copy that the trunk was given. */
    refused(PHONE,
            REQUEST("BYE", .call_id = BEHIND, .from_tag = "b", .to_tag = "a",
                    .headers = route_from_callee(ok)),
            VERDICT_FORBIDDEN, 403);
    assert_to(forwarded(BEHIND, REQUEST("BYE", .call_id = BEHIND, .from_tag = "b", .to_tag = "a",
                                        .headers = route_from_callee(invite))),
              PHONE);
    ok = call_answered_with(SBC, &invite);
    assert_to(forwarded(PHONE, REQUEST("ACK", .call_id = SBC, .from_tag = "a", .to_tag = "b",
                                       .headers = route_from_caller(ok))),
              CARRIER);
}

static void reload_with(const char *top)
{
    rig_reload((struct rig_config){.top = text("limits: {bindings: 99, calls: 99}\n%s", top)});
}

Test(trunk_sources, are_not_sent_back_to_a_server_that_speaks_as_another_trunk)
{
    reload_with("trunks: [{name: a, servers: 'sip:198.51.100.10'}, {name: b, servers: "
                "'sip:198.51.100.10'}]\n"
                "routes: [{match: '*', trunk: b}]");
    assert_to(forwarded(TRUNK, REQUEST("MESSAGE", "sip:bob@192.0.2.10")), PHONE);
}

Test(trunk_sources, end_their_calls_after_the_last_trunk_has_gone)
{
    const struct sent *invite;

    call_answered_with(CARRIER, &invite);
    reload_with("");
    assert_to(forwarded(CARRIER, REQUEST("BYE", .call_id = CARRIER, .from_tag = "b", .to_tag = "a",
                                         .headers = route_from_callee(invite))),
              PHONE);
}

Test(trunk_sources, are_reached_by_number_with_a_password_even_where_there_is_no_prefix)
{
    static const char *const uris[] = {"tel:+44", "sip:+44@192.0.2.1", "sip:%200044;x=y@x.example",
                                       "sip:44a@x.example;user=phone"};
    const char *routes =
        "trunks: [{name: t, servers: 'sip:198.51.100.10'}]\nroutes: [{match: '*', trunk: t}]\n";

    reload_with(text("%sdomains: example.com", routes));
    for (size_t i = 0; i < ARRAY_SIZE(uris); i++)
        assert_challenged(REQUEST(.uri = uris[i]));
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:bob2@x.example")), TRUNK);
    reload_with(routes);
    assert_to(forwarded(PHONE, REQUEST(.uri = uris[0])), TRUNK);
}

Test(trunk_sources, are_not_reached_outside_a_dialog_by_the_pin_of_a_request_in_it)
{
    const char *uri = "sip:00900@sbc.example";
    const struct sent *invite;

    reload_with("domains: example.com\ntrunks: [{name: t, servers: 'sip:192.0.2.33'}]\n"
                "routes: [{match: example.com, prefix: '112', open: true, trunk: t}]");
    rig_name("sbc.example", &(struct api_member){{endpoint_at(CARRIER).addr, .port = SIP_PORT}}, 1);
    const struct sent *ok = call_answered_with("sbc.example", &invite);
    struct request again = {.uri = uri, .call_id = "sbc.example", .from_tag = "a", .cseq = 2};
    const char *outside = request_text(again);
    again.to_tag = "b";
    again.headers = route_from_caller(ok);
    assert_to(forwarded(PHONE, request_text(again)), CARRIER);
    refused(PHONE, outside, VERDICT_FORBIDDEN, 403);
}

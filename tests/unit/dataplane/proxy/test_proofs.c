/* What each token, branch and tag proves, and that it opens nothing more. */
#include "tests/unit/support/talk.h"

#define OTHER_PHONE "192.0.2.20:5060"

static void start(void)
{
    rig_start((struct rig_config){.access = "authenticate: true",
                                  .workers = 2,
                                  .top =
                                      "domains: [example.com]\nlimits: {bindings: 99, calls: 99}\n"
                                      "routes: [{match: '*', to: 'sip:198.51.100.10'}]"});
    rig_bind("sip:alice@example.com", "sip:alice@10.0.0.5", endpoint_at(PHONE), 0);
}

TestSuite(proofs, .init = start, .fini = finish);

/* Only a call to the phone can be made here, since nothing checks its credentials. */
static const struct sent *ring_phone(void)
{
    return forwarded(TRUNK, REQUEST(.uri = "sip:alice@example.com", .via = TRUNK));
}

static const char *from_phone(const char *method, const char *tag, const struct sent *invite)
{
    return REQUEST(method, "sip:900@b.example", .from_tag = tag, .to_tag = "caller", .cseq = 2,
                   .headers = route_from_callee(invite));
}

Test(proofs, only_a_call_that_is_up_is_spared_the_challenge)
{
    const struct sent *invite = ring_phone();

    assert_challenged(from_phone("INVITE", "t", invite));
    answered(forwarded(PHONE, from_phone("UPDATE", "t", invite)), 200, NULL, NULL);
    answered(invite, 200, "t", NULL);
    assert_challenged(from_phone("INVITE", "another", invite));
    answered(forwarded(PHONE, from_phone("INVITE", "t", invite)), 200, NULL, NULL);
    const struct sent *bye = forwarded(PHONE, from_phone("BYE", "t", invite));
    assert_challenged(from_phone("INVITE", "t", invite));
    answered(bye, 200, NULL, NULL);
    exchange(PHONE, dialog_response(invite, 200, "t", NULL, NULL), VERDICT_RESPONSE_FORWARDED);
    assert_challenged(from_phone("INVITE", "t", invite));
    assert_challenged(from_phone("UPDATE", "t", invite));
}

Test(proofs, the_token_of_a_call_that_failed_opens_no_invite)
{
    const struct sent *invite = ring_phone();

    answered(invite, 486, "t", NULL);
    assert_challenged(from_phone("INVITE", "t", invite));
    exchange(PHONE, dialog_response(invite, 200, "u", NULL, NULL), VERDICT_RESPONSE_FORWARDED);
    assert_challenged(from_phone("INVITE", "u", invite));
    assert_challenged(from_phone("UPDATE", "u", invite));
}

Test(proofs, the_token_of_a_subscription_opens_no_invite_even_beside_a_call)
{
    const struct sent *subscribe = forwarded(TRUNK, REQUEST("SUBSCRIBE", "sip:alice@example.com"));

    answered(subscribe, 200, "t", NULL);
    assert_challenged(from_phone("INVITE", "t", subscribe));
    answered(ring_phone(), 200, "t", NULL);
    assert_challenged(from_phone("INVITE", "t", subscribe));
}

Test(proofs, the_branch_of_another_request_makes_no_call)
{
    const struct sent *subscribe = forwarded(TRUNK, REQUEST("SUBSCRIBE", "sip:alice@example.com"));

    exchange(PHONE,
             replaced(dialog_response(subscribe, 200, "t", NULL, NULL), "SUBSCRIBE", "INVITE"),
             VERDICT_BAD_BRANCH);
    for (unsigned id = 0; id < 2; id++)
        cr_assert_eq(rig.shared.workers[id]->proxy.reservations.calls.count, 0);
}

Test(proofs, a_phone_cannot_speak_for_the_trusted_side)
{
    const struct sent *invite = ring_phone();
    const char *bye = REQUEST("BYE", .to_tag = "t", .headers = route_from_caller(invite));

    refused(OTHER_PHONE, bye, VERDICT_FORBIDDEN, 403);
    assert_to(forwarded(TRUNK, bye), PHONE);
}

Test(proofs, a_token_that_does_not_verify_never_takes_the_default_route)
{
    const struct sent *invite = ring_phone();
    const char *path = header(forwarded(PHONE, REQUEST("REGISTER", "sip:b.example")), "Path");
    const char *requests[] = {
        REQUEST("BYE", .call_id = "other", .to_tag = "t", .headers = route_from_caller(invite)),
        REQUEST("BYE", .to_tag = "t", .headers = "Route: <sip:cut@192.0.2.1;lr>\r\n"),
        REQUEST("MESSAGE", .call_id = "other", .headers = route_from_caller(invite))};

    for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
        refused(PHONE, requests[i], VERDICT_FORBIDDEN, 403);
        refused(TRUNK, requests[i], VERDICT_FORBIDDEN, 403);
    }
    refused(TRUNK,
            REQUEST("MESSAGE", .headers = text("Route: <sip:x%s\r\n", path + strlen("<sip:x"))),
            VERDICT_FORBIDDEN, 403);
    refused(OTHER_PHONE, REQUEST("MESSAGE", .headers = text("Route: %s\r\n", path)),
            VERDICT_FORBIDDEN, 403);
}

Test(proofs, an_outbound_proxy_or_a_route_set_that_is_left_over_is_no_token)
{
    const struct sent *invite = ring_phone();
    const char *routes[] = {"Route: <sip:me@192.0.2.1;lr>\r\n",
                            "Route: <sip:outbound-proxy-west-1@192.0.2.1;lr>\r\n",
                            route_from_caller(invite)};

    for (size_t i = 0; i < ARRAY_SIZE(routes); i++) {
        assert_to(forwarded(PHONE, REQUEST("MESSAGE", .headers = routes[i])), TRUNK);
        assert_challenged(REQUEST(.headers = routes[i]));
    }
    assert_to(forwarded(TRUNK, REQUEST("INFO", .to_tag = "t",
                                       .headers = text("%s%s", routes[0], routes[2]))),
              PHONE);
}

Test(proofs, a_source_cannot_borrow_an_address_of_the_trusted_side)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at(TRUNK));
    spec.to = endpoint_at("192.0.2.1");
    g_autoptr(GPtrArray) frames =
        frames_build(&spec, str_of(REQUEST("SUBSCRIBE", "sip:alice@example.com")), 1500);
    void *refusal = NULL;

    rig_inject(ACCESS, text_of(frames->pdata[0]));
    rig_run();
    cr_assert_eq(rig_count(VERDICT_FORBIDDEN), 1);
    cr_assert_eq(rte_ring_dequeue(rig.tx[ACCESS], &refusal), 0);
    rte_pktmbuf_free(refusal);
}

Test(proofs, credentials_for_our_realm_never_leave)
{
    static const char *const methods[] = {"ACK", "BYE", "CANCEL", "MESSAGE", "SUBSCRIBE"};
    const char *ours =
        "Proxy-Authorization: Digest username=\"realm=x,\",\r\n REALM = \"Example.com\"\r\n"
        "Authorization: Digest realm=example.com, response=\"1\"\r\n";
    const char *theirs =
        "Proxy-Authorization: Digest username=\"realm=example.com\", realm=\"b\"\r\n";

    for (size_t i = 0; i < ARRAY_SIZE(methods); i++) {
        const char *passed =
            forwarded(PHONE, REQUEST(methods[i], .headers = text("%s%s%s", ours, theirs, ours)))
                ->text;
        cr_assert_str_eq(passed, forwarded(PHONE, REQUEST(methods[i], .headers = theirs))->text);
    }
    refused(PHONE, REQUEST("MESSAGE", .headers = repeated(ours, 4)), VERDICT_MALFORMED, 400);
}

Test(proofs, only_the_pass_that_refused_absorbs_the_ack)
{
    const char *second_pass = "198.51.100.10;branch=z9hG4bKproxy, SIP/2.0/UDP " PHONE;
    const struct sent *refusal =
        refused(TRUNK, padded(REQUEST(.uri = "sip:alice@example.com", .via = second_pass), 1600),
                VERDICT_TOO_LARGE, 513);
    const char *tag = text("%.*s", STR_FMT(refusal->msg.to.tag));

    exchange(TRUNK, REQUEST("ACK", .via = "198.51.100.10", .branch = "proxy", .to_tag = tag),
             VERDICT_ACK_ABSORBED);
    assert_to(forwarded(PHONE, REQUEST("ACK", .to_tag = tag)), TRUNK);
    forwarded(TRUNK, REQUEST("ACK", "sip:198.51.100.11", "198.51.100.10", .branch = "earlier",
                             .to_tag = tag));
}

/* A reservation through each exchange of RFC 6337, and through each way of ending a call. */
#include "tests/unit/support/talk.h"

#define AUDIO "v=0\r\nc=IN IP4 192.0.2.10\r\nm=audio 4000 RTP/AVP 0\r\n"
#define WITH_VIDEO AUDIO "m=video 4002 RTP/AVP 31\r\nb=AS:800\r\n"
#define NO_VIDEO AUDIO "m=video 0 RTP/AVP 31\r\nb=AS:800\r\n"
#define RELIABLE "Require: 100rel\r\nRSeq: 1\r\n"

static const struct sent *invite;
static unsigned cseq;

static void start(void)
{
    rig_start((struct rig_config){.workers = 2, .top = USUAL_TOP});
}

TestSuite(offer_answer, .init = start, .fini = finish);
TestSuite(call_ends, .init = start, .fini = finish);

static void call(const char *body)
{
    invite = forwarded(PHONE, REQUEST(.call_id = text("call-%u", ++cseq), .body = body));
}

static void respond(unsigned status, const char *tag, const char *headers, const char *body)
{
    exchange(TRUNK, dialog_response(invite, status, tag, headers, body),
             VERDICT_RESPONSE_FORWARDED);
}

static const char *in_dialog(const char *method, const char *body)
{
    return REQUEST(method, .to_tag = "t", .call_id = header(invite, "Call-ID"), .cseq = ++cseq + 1,
                   .headers = route_from_caller(invite), .body = body);
}

static const struct sent *request(const char *method, const char *body)
{
    return forwarded(PHONE, in_dialog(method, body));
}

static void establish(void)
{
    call(AUDIO);
    respond(200, "t", NULL, AUDIO);
    assert_held(0, 80);
}

Test(offer_answer, an_answer_in_a_provisional_response_stands)
{
    static const char *const kinds[][2] = {{RELIABLE, NULL}, {RELIABLE, WITH_VIDEO}, {NULL, NULL}};

    for (unsigned i = 0; i < ARRAY_SIZE(kinds); i++) {
        call(WITH_VIDEO);
        respond(183, "t", kinds[i][0], NO_VIDEO);
        respond(180, "t", NULL, NULL);
        assert_held(880, 0);
        respond(200, "t", NULL, kinds[i][1]);
        assert_held(0, 80);
        answered(request("BYE", NULL), 200, NULL, NULL);
    }
}

Test(offer_answer, a_2xx_overrules_an_answer_that_was_not_reliable)
{
    call(WITH_VIDEO);
    respond(183, "t", NULL, NO_VIDEO);
    respond(200, "t", NULL, WITH_VIDEO);
    assert_held(0, 880);
}

Test(offer_answer, each_fork_has_its_own_answer)
{
    call(WITH_VIDEO);
    respond(183, "t", RELIABLE, NO_VIDEO);
    respond(183, "other", RELIABLE, WITH_VIDEO);
    for (unsigned i = 0; i < 40; i++)
        respond(183, text("more%u", i), RELIABLE, WITH_VIDEO);
    respond(200, "t", NULL, NULL);
    assert_held(0, 80);
    respond(200, "other", NULL, NULL);
    assert_held(0, 880);
}

Test(offer_answer, a_prack_answers_the_offer_of_a_provisional_response)
{
    call(NULL);
    respond(183, "t", RELIABLE, WITH_VIDEO);
    assert_held(880, 0);
    answered(request("PRACK", NO_VIDEO), 200, NULL, NULL);
    respond(183, "t", RELIABLE, WITH_VIDEO);
    assert_held(80, 0);
    respond(200, "t", NULL, WITH_VIDEO);
    assert_held(0, 80);
}

Test(offer_answer, a_prack_or_an_early_update_may_offer_again)
{
    static const char *const methods[] = {"PRACK", "UPDATE"};

    for (size_t i = 0; i < ARRAY_SIZE(methods); i++) {
        call(AUDIO);
        respond(183, "t", RELIABLE, AUDIO);
        const struct sent *offer = request(methods[i], WITH_VIDEO);
        assert_held(880, 0);
        answered(offer, 200, NULL, WITH_VIDEO);
        respond(200, "t", NULL, AUDIO);
        assert_held(0, 880);
        answered(request("BYE", NULL), 200, NULL, NULL);
    }
}

Test(offer_answer, a_re_invite_is_answered_early_too)
{
    establish();
    const struct sent *first = request("INVITE", WITH_VIDEO);
    exchange(TRUNK, response_to(first, 183, NULL, RELIABLE, NO_VIDEO), VERDICT_RESPONSE_FORWARDED);
    answered(first, 200, NULL, NULL);
    assert_held(0, 80);
    answered(request("INVITE", WITH_VIDEO), 200, NULL, WITH_VIDEO);
    assert_held(0, 880);
}

Test(offer_answer, a_refused_offer_leaves_the_one_that_it_crossed)
{
    establish();
    const struct sent *first = request("INVITE", sdp(500));
    answered(request("INVITE", sdp(80)), 491, NULL, NULL);
    answered(first, 200, NULL, sdp(80));
    assert_held(0, 500);
    call(sdp(80));
    answered(request("UPDATE", sdp(400)), 500, NULL, NULL);
    respond(200, "t", NULL, sdp(80));
    assert_held(0, 580);
}

Test(offer_answer, a_bundled_stream_counts_without_a_port)
{
    call(NO_VIDEO "a=mid:1\r\na=bundle-only\r\n");
    assert_held(880, 0);
}

Test(call_ends, with_a_bye_that_cannot_be_delivered)
{
    static const unsigned statuses[] = {404, 408, 480, 481, 503, 504};

    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++) {
        establish();
        answered(request("BYE", NULL), statuses[i], NULL, NULL);
        assert_held(0, 0);
    }
    establish();
    refused(PHONE, padded(in_dialog("BYE", NULL), 1600), VERDICT_TOO_LARGE, 513);
    assert_held(0, 0);
    establish();
    refused(PHONE, replaced(in_dialog("BYE", NULL), "wards: 70", "wards: 0"), VERDICT_TOO_MANY_HOPS,
            483);
    assert_held(0, 0);
}

Test(call_ends, not_with_a_stranger_s_bye_or_one_that_can_be_sent_again)
{
    establish();
    refused("192.0.2.66",
            REQUEST("BYE", "sip:nobody@example.com", .to_tag = "t",
                    .call_id = header(invite, "Call-ID")),
            VERDICT_NOT_FOUND, 404);
    refused(PHONE, replaced(in_dialog("BYE", NULL), "Max-F", "Proxy-Require: x\r\nMax-F"),
            VERDICT_BAD_EXTENSION, 420);
    assert_held(0, 80);
}

Test(call_ends, not_with_a_bye_that_is_refused_or_challenged)
{
    static const unsigned statuses[] = {401, 403, 407, 500};

    establish();
    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++)
        answered(request("BYE", NULL), statuses[i], NULL, NULL);
    pass_seconds(60);
    assert_held(0, 80);
}

Test(call_ends, with_a_481_unless_that_is_for_a_subscription_or_a_transaction)
{
    static const char *const sparing[] = {"NOTIFY", "SUBSCRIBE", "REFER", "CANCEL", "PRACK"};
    static const char *const ending[] = {"INVITE", "UPDATE", "INFO", "OPTIONS"};

    for (size_t i = 0; i < ARRAY_SIZE(ending); i++) {
        establish();
        for (size_t j = 0; j < ARRAY_SIZE(sparing); j++)
            answered(request(sparing[j], NULL), 481, NULL, NULL);
        assert_held(0, 80);
        answered(request(ending[i], NULL), 481, NULL, NULL);
        assert_held(0, 0);
    }
}

Test(call_ends, for_good_whatever_comes_late)
{
    establish();
    const struct sent *update = request("INVITE", AUDIO);
    answered(request("BYE", NULL), 200, NULL, NULL);
    exchange(TRUNK, dialog_response(update, 200, NULL, NULL, AUDIO), VERDICT_RESPONSE_FORWARDED);
    respond(200, "t", NULL, AUDIO);
    assert_held(0, 0);

    call(AUDIO);
    respond(183, "t", RELIABLE, AUDIO);
    update = request("UPDATE", AUDIO);
    respond(487, "t", NULL, NULL);
    answered(update, 200, NULL, AUDIO);
    assert_held(0, 0);
}

Test(call_ends, like_any_other_if_it_is_counted_from_its_2xx)
{
    call(WITH_VIDEO);
    pass_seconds(40);
    assert_held(0, 0);
    respond(200, "t", NULL, NO_VIDEO);
    respond(200, "t", NULL, NO_VIDEO);
    assert_held(0, 80);
    answered(request("BYE", NULL), 200, NULL, NULL);
    assert_held(0, 0);

    call(AUDIO);
    pass_seconds(40);
    answered(request("UPDATE", AUDIO), 200, NULL, AUDIO);
    respond(487, "t", NULL, NULL);
    assert_held(0, 0);
}

Test(two_passes, hold_each_tunnel_once, .fini = finish)
{
    rig_start((struct rig_config){
        .top = replaced(USUAL_TOP "- {match: c.example, to: 'sip:192.0.2.20', tunnel: b}\n",
                        "1000}]", "1000}, {name: b, capacity: 1000}]")});
    const struct sent *first = forwarded(PHONE, REQUEST(.body = AUDIO));
    const struct sent *second = forwarded(TRUNK, replaced(first->text, BOB, "sip:c.example"));

    answered(second, 200, "t", AUDIO);
    answered(first, 200, "t", AUDIO);
    assert_held(0, 80);
    cr_assert_eq(rig_tunnel(2).confirmed, 80);
}

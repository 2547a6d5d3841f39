/* Reservations for ordinary calls, on two workers, with each message on another queue. */
#include "tests/unit/support/talk.h"

static void start(void)
{
    rig_start((struct rig_config){.workers = 2, .top = USUAL_TOP "timers: {longest-call: 1h}"});
}

TestSuite(calls, .init = start, .fini = finish);

static const struct sent *established(const char *call_id, unsigned rate)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.call_id = call_id, .body = sdp(rate)));
    answered(invite, 200, "t", sdp(rate));
    return invite;
}

static const char *in_dialog(const struct sent *invite, const char *method, unsigned cseq,
                             const char *tag, const char *body)
{
    return REQUEST(method, "sip:far", .to_tag = tag, .call_id = header(invite, "Call-ID"),
                   .cseq = cseq, .headers = route_from_caller(invite), .body = body);
}

Test(calls, are_admitted_to_the_last_kilobit)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.body = sdp(600)));
    forwarded(PHONE, REQUEST(.body = sdp(600)));
    assert_held(600, 0);
    assert_holds(
        refused(PHONE, REQUEST(.call_id = "b", .body = sdp(401)), VERDICT_TUNNEL_FULL, 503),
        "Warning: 370 ");
    forwarded(PHONE, REQUEST(.call_id = "b", .body = sdp(400)));
    answered(invite, 200, "t", sdp(600));
    answered(invite, 200, "t", sdp(600));
    forwarded(PHONE, REQUEST(.body = sdp(600)));
    assert_held(400, 600);
}

Test(calls, that_fail_are_freed)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.body = sdp(100)));
    answered(forwarded(PHONE, REQUEST("CANCEL")), 200, "t", NULL);
    assert_held(100, 0);
    answered(invite, 487, "t", NULL);
    assert_held(0, 0);
    answered(forwarded(PHONE, REQUEST(.cseq = 2, .body = sdp(100))), 486, "t", NULL);
    refused(PHONE, padded(REQUEST(.cseq = 3, .body = sdp(100)), 3000), VERDICT_TOO_LARGE, 513);
    assert_held(0, 0);
}

Test(calls, have_a_deadline_in_every_state)
{
    forwarded(PHONE, REQUEST(.call_id = "silent", .body = sdp(1)));
    answered(forwarded(PHONE, REQUEST(.call_id = "ringing", .body = sdp(2))), 180, "t", NULL);
    forwarded(PHONE, in_dialog(established("unanswered-bye", 4), "BYE", 2, "t", NULL));
    established("no-bye", 8);
    const struct sent *timed = forwarded(PHONE, REQUEST(.call_id = "timed", .body = sdp(16)));
    exchange(TRUNK, response_to(timed, 200, "t", "x: 600;refresher=uac\r\n", NULL),
             VERDICT_RESPONSE_FORWARDED);

    pass_seconds(31);
    assert_held(3, 28);
    pass_seconds(2);
    assert_held(2, 24);
    pass_seconds(150);
    assert_held(0, 24);
    const struct sent *refresh = forwarded(PHONE, in_dialog(timed, "UPDATE", 2, "t", NULL));
    exchange(TRUNK, response_to(refresh, 200, "t", "Session-Expires: 600\r\n", NULL),
             VERDICT_RESPONSE_FORWARDED);
    pass_seconds(599);
    assert_held(0, 24);
    pass_seconds(2);
    assert_held(0, 8);
    pass_seconds(3000);
    assert_held(0, 0);
}

Test(calls, survive_a_cancel_that_crosses_the_200)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.body = sdp(100)));
    const struct sent *cancel = forwarded(PHONE, REQUEST("CANCEL"));
    answered(invite, 200, "t", sdp(100));
    answered(cancel, 481, "t", NULL);
    assert_held(0, 100);
}

Test(calls, end_with_their_last_dialog_once)
{
    const struct sent *invite = established("call", 100);
    established("bystander", 10);
    answered(invite, 200, "second", sdp(100));
    answered(forwarded(PHONE, in_dialog(invite, "BYE", 2, "stranger", NULL)), 481, NULL, NULL);
    answered(forwarded(PHONE, in_dialog(invite, "BYE", 3, "t", NULL)), 200, NULL, NULL);
    answered(invite, 200, "t", sdp(100));
    answered(forwarded(PHONE, in_dialog(invite, "BYE", 4, "second", NULL)), 407, NULL, NULL);
    pass_seconds(60);
    assert_held(0, 110);
    const struct sent *bye = forwarded(PHONE, in_dialog(invite, "BYE", 5, "second", NULL));
    answered(bye, 408, NULL, NULL);
    answered(bye, 200, NULL, NULL);
    assert_held(0, 10);
}

Test(calls, are_one_across_challenges_forks_and_directions)
{
    const struct sent *first = forwarded(PHONE, REQUEST(.body = sdp(100)));
    const struct sent *forks[40];
    for (size_t i = 0; i < ARRAY_SIZE(forks); i++)
        forks[i] =
            forwarded(PHONE, REQUEST(.cseq = 2, .branch = text("fork%zu", i), .body = sdp(100)));
    answered(first, 407, "x", NULL);
    for (size_t i = 1; i < ARRAY_SIZE(forks); i++)
        answered(forks[i], 486, "x", NULL);
    assert_held(100, 0);
    answered(forks[0], 200, "t", sdp(100));

    const struct sent *back =
        forwarded(TRUNK, REQUEST("INVITE", "sip:near", TRUNK, .from_tag = "t", .to_tag = "caller",
                                 .headers = route_from_callee(first), .body = sdp(150)));
    assert_held(50, 100);
    answered(back, 200, NULL, sdp(150));
    assert_held(0, 150);
    forwarded(PHONE, REQUEST(.from_tag = "another", .body = sdp(7)));
    assert_held(7, 150);
}

Test(calls, keep_their_size_when_a_change_fails)
{
    const struct sent *invite = established("call", 100);
    const char *fax = "v=0\r\nm=image 4000 udptl t38\r\nb=AS:20\r\n";

    answered(forwarded(PHONE, in_dialog(invite, "INVITE", 2, "t", fax)), 488, NULL, NULL);
    answered(forwarded(PHONE, in_dialog(invite, "UPDATE", 3, "t", sdp(900))), 491, NULL, NULL);
    assert_holds(
        refused(PHONE, in_dialog(invite, "INVITE", 4, "t", sdp(1001)), VERDICT_TUNNEL_FULL, 488),
        "Warning: 370 ");
    assert_held(0, 100);
    answered(forwarded(PHONE, in_dialog(invite, "UPDATE", 5, "t", fax)), 200, NULL, fax);
    assert_held(0, 20);
}

Test(calls, with_no_reservation_are_admitted_anew)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.body = sdp(100)));
    pass_seconds(40);
    answered(forwarded(PHONE, in_dialog(invite, "INVITE", 2, "t", sdp(60))), 200, NULL, sdp(60));
    assert_held(0, 60);
}

Test(calls, overdraw_for_sdp_that_cannot_be_refused)
{
    const struct sent *other = established("other", 900);
    const struct sent *invite = forwarded(PHONE, REQUEST());
    assert_held(80, 900);
    answered(invite, 200, "t", sdp(150));
    cr_assert_eq(rig_tunnel(1).overdraft, 50);
    forwarded(PHONE, in_dialog(invite, "ACK", 1, "t", sdp(300)));
    assert_held(0, 1000);
    cr_assert_eq(rig_tunnel(1).overdraft, 200);

    answered(forwarded(PHONE, in_dialog(other, "BYE", 2, "t", NULL)), 200, NULL, NULL);
    refused(PHONE, REQUEST(.call_id = "new", .body = sdp(701)), VERDICT_TUNNEL_FULL, 503);
    pass_seconds(1);
    assert_held(0, 300);
    cr_assert_eq(rig_tunnel(1).overdraft, 0);
}

Test(caps, hold_for_a_call_and_for_a_source, .fini = finish)
{
    rig_start((struct rig_config){
        .access = "tunnel: capped",
        .top = replaced(
            USUAL_TOP, "1000}]",
            "1000}, {name: capped, capacity: 500, max-call-rate: 200, max-source-rate: 300}]")});
    refused(PHONE, REQUEST(.body = sdp(201)), VERDICT_CALL_RATE_CAPPED, 488);
    const struct sent *first = forwarded(PHONE, REQUEST(.body = sdp(200)));
    refused(PHONE, REQUEST(.call_id = "b", .body = sdp(101)), VERDICT_SOURCE_RATE_CAPPED, 503);
    forwarded(PHONE, REQUEST(.call_id = "b", .body = sdp(100)));
    forwarded("192.0.2.11", REQUEST(.call_id = "c", .body = sdp(150)));
    refused("192.0.2.12", REQUEST(.call_id = "d", .body = sdp(51)), VERDICT_TUNNEL_FULL, 503);
    assert_held(450, 0);
    cr_assert_eq(rig_tunnel(2).temporary, 450);
    answered(first, 486, "t", NULL);
    forwarded(PHONE, REQUEST(.call_id = "e", .body = sdp(200)));
}

Test(table, refuses_what_is_new_when_full, .fini = finish)
{
    rig_start((struct rig_config){.top = replaced(USUAL_TOP, "calls: 1000", "calls: 2")});
    const struct sent *first = forwarded(PHONE, REQUEST(.call_id = "a"));
    forwarded(PHONE, REQUEST(.call_id = "b"));
    refused(PHONE, REQUEST(.call_id = "c"), VERDICT_CALLS_FULL, 503);
    answered(first, 486, "t", NULL);
    forwarded(PHONE, REQUEST(.call_id = "c"));
}

static uint32_t sum_of_reservations(void)
{
    uint32_t sum = 0;

    for (unsigned id = 0; id < rig.setup.worker_count; id++) {
        const struct calls *calls = &rig.shared.workers[id]->proxy.reservations.calls;
        for (uint32_t i = 0; i < calls->entry_pool.high_water; i++)
            if (calls->entries[i].key)
                sum += calls->entries[i].legs[0].share.temporary +
                       calls->entries[i].legs[0].share.confirmed;
    }
    return sum;
}

Test(calls, add_up_whatever_comes_in_whatever_order)
{
    static const char *const methods[] = {"INVITE", "INVITE", "UPDATE", "BYE", "ACK", "CANCEL"};
    static const unsigned statuses[] = {100, 183, 200, 200, 200, 407, 486, 481};
    g_autoptr(GRand) random = g_rand_new_with_seed(7);
    const struct sent *requests[32] = {0};

#define PICK(count) (unsigned)g_rand_int_range(random, 0, (int)(count))
    for (int step = 0; step < 20000; step++) {
        const struct sent **slot = &requests[PICK(ARRAY_SIZE(requests))];
        const char *body = PICK(4) ? sdp(PICK(400)) : NULL;
        if (*slot && (*slot)->msg.is_request && PICK(2))
            send_bytes(TRUNK, str_of(response_to(*slot, statuses[PICK(ARRAY_SIZE(statuses))],
                                                 text("t%u", PICK(2)), NULL, body)));
        else
            send_bytes(PHONE, str_of(REQUEST(methods[PICK(ARRAY_SIZE(methods))],
                                             .call_id = text("%u", PICK(6)), .cseq = 1 + PICK(20),
                                             .to_tag = PICK(2) ? text("t%u", PICK(2)) : NULL,
                                             .body = body)));
        const struct sent *out = take();
        if (out && out->msg.is_request)
            *slot = out;
        pass_seconds(PICK(20) ? 0 : 10);
        struct api_tunnel_state state = rig_tunnel(1);
        cr_assert(state.temporary + state.confirmed <= 1000 &&
                  state.temporary + state.confirmed == sum_of_reservations());
    }
    cr_assert(rig_count(VERDICT_TUNNEL_FULL) > 100 && rig_count(VERDICT_RESPONSE_FORWARDED) > 5000);
    pass_seconds(4000);
    assert_held(0, 0);
    cr_assert_eq(rig_tunnel(1).overdraft, 0);
}

static void *take_and_give_back(void *argument)
{
    struct tunnel *tunnel = argument;
    bool over = false;

    for (int i = 0; i < 300000; i++) {
        struct api_tunnel_state share = {0};
        if (tunnel_resize(tunnel, &share, 0, 600, false))
            tunnel_resize(tunnel, &share, 600, 0, true);
        struct api_tunnel_state seen = tunnel_state(tunnel);
        over |= seen.temporary + seen.confirmed > 1000 || seen.overdraft;
        tunnel_resize(tunnel, &share, 0, 0, true);
    }
    return over ? tunnel : NULL;
}

Test(tunnel, is_never_over_admitted_by_racing_threads)
{
    static struct tunnel tunnel = {.capacity = 1000};
    GThread *other = g_thread_new(NULL, take_and_give_back, &tunnel);

    cr_assert_null(take_and_give_back(&tunnel));
    cr_assert_null(g_thread_join(other));
    cr_assert_eq(tunnel.held, 0);
}

Test(spread, deals_one_queue_among_the_workers_by_call_id, .fini = finish)
{
    unsigned calls_of[2] = {0};

    rig_start((struct rig_config){.access = "spread: true", .workers = 2, .top = USUAL_TOP});
    const _Atomic uint64_t *second = rig.shared.workers[1]->output.counters.verdicts;
    for (unsigned call = 0; call < 64; call++) {
        g_autofree char *call_id = g_strdup_printf("call-%u", call);
        uint64_t before = second[VERDICT_FORWARDED];
        for (unsigned cseq = 1; cseq <= 3; cseq++) {
            rig.next_queue = 0;
            forwarded(PHONE, REQUEST("OPTIONS", .call_id = call_id, .cseq = cseq));
        }
        uint64_t taken = second[VERDICT_FORWARDED] - before;
        cr_assert(taken == 0 || taken == 3);
        calls_of[taken / 3]++;
    }
    cr_assert(calls_of[0] >= 16 && calls_of[1] >= 16);
}

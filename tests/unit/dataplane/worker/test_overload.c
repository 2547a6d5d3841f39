/* Lists, rates, and the policing of what goes to control and to the kernel. */
#include "tests/unit/support/talk.h"

static void start_with(const char *access, const char *limits)
{
    rig_start((struct rig_config){
        .access = access, .workers = 2, .top = replaced(USUAL_TOP, "fragments: 256", limits)});
}

static unsigned discard_sent(void)
{
    unsigned count = 0;

    for (void *mbuf;
         rte_ring_dequeue(rig.tx[ACCESS], &mbuf) == 0 || rte_ring_dequeue(rig.tx[CORE], &mbuf) == 0;
         count++)
        rte_pktmbuf_free(mbuf);
    return count;
}

/* Returns how many frames came out. */
static unsigned flood(const char *from, const char *message, unsigned times)
{
    unsigned sent = 0;

    for (unsigned i = 0; i < times; i++) {
        send_bytes(from, str_of(message));
        sent += discard_sent();
    }
    return sent;
}

Test(lists, go_by_the_longest_prefix, .fini = finish)
{
    start_with("allow: [10.0.0.0/8, 10.1.2.3, 10.9.0.0/16, '2001:db8:a::/64'],"
               "deny: [10.1.0.0/16, 10.9.0.0/16, '2001:db8:a::bad']",
               "fragments: 256");
    static const char *const allowed[] = {"10.2.0.1", "10.1.2.3", "[2001:db8:a::10]", TRUNK};
    static const char *const denied[] = {"10.1.2.4", "10.9.0.1", PHONE, "[2001:db8:a::bad]"};

    for (size_t i = 0; i < ARRAY_SIZE(allowed); i++) {
        forwarded(allowed[i], REQUEST());
        cr_assert_null(exchange(denied[i], REQUEST(), VERDICT_DENIED));
    }
    send_bytes(PHONE, str_of(padded(REQUEST(), 2000)));
    cr_assert_eq(rig_count(VERDICT_DENIED), ARRAY_SIZE(denied) + 2);
    cr_assert_eq(rig_count(VERDICT_FRAGMENT_HELD), 0);
}

Test(lists, of_one_family_leave_the_other_alone, .fini = finish)
{
    start_with("deny: ['::/0']", "fragments: 256");
    forwarded(PHONE, REQUEST());
    cr_assert_null(exchange("[2001:db8:a::10]", REQUEST(), VERDICT_DENIED));
}

Test(source_rate, holds_across_workers_and_spares_calls_and_other_sources, .fini = finish)
{
    start_with("source-rate: 20", "fragments: 256");
    const struct sent *invite = forwarded(PHONE, REQUEST(.call_id = "up", .body = sdp(100)));
    const char *message = REQUEST(.method = "MESSAGE");

    answered(invite, 200, "b", sdp(100));
    flood(PHONE, message, 99);
    cr_assert_eq(rig_count(VERDICT_FORWARDED), 20);
    /* Forged sources, more than its set holds, do not wipe the flooder's slate. */
    for (unsigned i = 0; i < 2000; i++)
        flood(text("10.0.%u.%u", i / 200, i % 200 + 1), message, 1);
    cr_assert_eq(rig_count(VERDICT_SOURCE_OVER_RATE), 80);
    refused("192.0.2.10:5070", REQUEST(), VERDICT_SOURCE_OVER_RATE, 503);

    const char *bye = REQUEST(.method = "BYE", .call_id = "up", .to_tag = "b", .cseq = 2,
                              .headers = route_from_caller(invite));
    answered(forwarded(PHONE, bye), 200, NULL, NULL);
    assert_held(0, 0);
    flood(PHONE, bye, 300);
    cr_assert_eq(rig_count(VERDICT_SOURCE_OVER_RATE), 81 + 101);
    pass_seconds(1);
    forwarded(PHONE, REQUEST());
}

Test(replies, to_an_untrusted_source_are_limited, .fini = finish)
{
    start_with("", "reply-rate: 50");
    const char *unknown = REQUEST(.uri = "sip:nobody@example.com");

    cr_assert_eq(flood(PHONE, unknown, 200), 50);
    cr_assert_eq(rig_count(VERDICT_REPLY_WITHHELD), 150);
    cr_assert_eq(flood("[2001:db8:a::10]", unknown, 30) + flood("[2001:db8:a::11]", unknown, 30),
                 50);
    cr_assert_eq(flood(TRUNK, unknown, 200), 200);
    answered(forwarded(PHONE, REQUEST()), 404, "b", NULL);
}

/* Nothing reads the pipes here, as if control had stalled. */
Test(slow_path, a_flood_of_one_class_leaves_room_for_the_others, .fini = finish)
{
    start_with("", "fragments: 256");
    rig.shared.control_present = true;
    const char *challenge = padded(REQUEST(.method = "REGISTER", .uri = "sip:example.com"), 1400);
    const char *answer = REQUEST(.method = "REGISTER", .uri = "sip:example.com",
                                 .headers = "Authorization: Digest a=b\r\n");

    flood(PHONE, challenge, 1500);
    uint64_t taken = rig_count(VERDICT_TO_REGISTRAR);
    cr_assert(taken > 500 && rig_count(VERDICT_CONTROL_BUSY) == 1500 - taken && taken < 1000);
    exchange(PHONE, answer, VERDICT_TO_REGISTRAR);
    exchange(TRUNK, REQUEST(.uri = "sip:a@unknown.example"), VERDICT_TO_RESOLVER);
    exchange(TRUNK, REQUEST(.uri = "sip:a@192.0.2.10;transport=tcp"), VERDICT_TO_TRANSACTION);

    slow_path_give_back(&rig.shared.slow_path, API_CLASS_CHALLENGE, 100000);
    exchange(PHONE, challenge, VERDICT_TO_REGISTRAR);
    rig.shared.slow_path.full = 1U << API_CLASS_CHALLENGE;
    refused(PHONE, challenge, VERDICT_CONTROL_BUSY, 503);
    exchange(PHONE, answer, VERDICT_TO_REGISTRAR);
}

static void send_first_fragment(const char *from)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at(from));
    g_autoptr(GPtrArray) frames = frames_build(&spec, str_of(padded(REQUEST(), 2000)), 1500);

    rig_inject(rig_side_of(&spec.from.addr), text_of(frames->pdata[0]));
    rig_run();
}

Test(slow_path, a_flood_of_fragments_leaves_room_for_other_sources, .fini = finish)
{
    start_with("", "fragments: 1024");
    for (int i = 0; i < 1000; i++)
        send_first_fragment(PHONE);
    refused("10.0.0.1", padded(REQUEST(), 2000), VERDICT_TOO_LARGE, 513);
    for (int i = 0; i < 2000; i++)
        send_first_fragment(text("10.0.%d.1", i % 250));
    cr_assert_eq(rig_count(VERDICT_FRAGMENT_HELD), 2 * 384 + 1);
    refused(TRUNK, padded(REQUEST(), 2000), VERDICT_TOO_LARGE, 513);
}

/* Nothing takes from the kernel's queue here. */
Test(slow_path, a_flood_for_the_kernel_leaves_room_for_arp, .fini = finish)
{
    static const char arp[42] = {[12] = 8, 6};
    struct datagram_spec spec = {endpoint_at(PHONE), endpoint_at("192.0.2.1:53")};
    g_autoptr(GPtrArray) frames = frames_build(&spec, STR("junk"), 1500);

    start_with("", "fragments: 256");
    for (int i = 0; i < 3000; i++) {
        rig_inject(ACCESS, text_of(frames->pdata[0]));
        rig_run();
    }
    cr_assert_eq(rig_count(VERDICT_KERNEL_BUSY), 3000 - 1024);
    rig_inject(ACCESS, (struct str){arp, sizeof(arp)});
    rig_run();
    cr_assert_eq(rte_ring_count(rig.shared.to_kernel), 1025);
}

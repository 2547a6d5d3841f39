/* Bad frames and fragments: each ends in one verdict, and no buffer is lost. */
#include "tests/unit/support/talk.h"

#include "dataplane/sip/isa.h"

static void start(void)
{
    rig_start((struct rig_config){.workers = 2, .top = USUAL_TOP});
}

TestSuite(frames, .init = start, .fini = finish);

static GPtrArray *frames_from(const char *from, const char *message, size_t mtu)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at(from));
    return frames_build(&spec, str_of(message), mtu);
}

static void expect_verdict(const GString *frame, enum verdict verdict)
{
    uint64_t before = rig_count(verdict);

    rig_inject(ACCESS, text_of(frame));
    rig_run();
    cr_assert_eq(rig_count(verdict), before + 1, "not %s", verdicts[verdict].name);
}

Test(frames, that_are_damaged_are_named)
{
    g_autoptr(GPtrArray) v4 = frames_from(PHONE, REQUEST(), 1500);
    g_autoptr(GPtrArray) v6 = frames_from("[2001:db8:a::10]", REQUEST(), 1500);
    g_autoptr(GPtrArray) multicast = frames_from("224.0.0.1", REQUEST(), 1500);

    ((GString *)v4->pdata[0])->str[100] ^= 1;
    expect_verdict(v4->pdata[0], VERDICT_BAD_CHECKSUM);
    expect_verdict(g_string_truncate(v4->pdata[0], 100), VERDICT_BAD_FRAME);
    write_be16(((GString *)v6->pdata[0])->str + 60, 0);
    expect_verdict(v6->pdata[0], VERDICT_BAD_CHECKSUM);
    expect_verdict(multicast->pdata[0], VERDICT_BAD_SOURCE);
}

Test(frames, that_overlap_spoil_their_datagram)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at("[2001:db8:a::10]"));
    g_autoptr(GPtrArray) one = frames_build(&spec, str_of(padded(REQUEST(), 2000)), 1500);
    g_autoptr(GPtrArray) other = frames_build(&spec, str_of(padded(REQUEST(), 2000)), 1280);

    expect_verdict(one->pdata[0], VERDICT_FRAGMENT_HELD);
    expect_verdict(other->pdata[1], VERDICT_FRAGMENT_INVALID);
    expect_verdict(one->pdata[1], VERDICT_FRAGMENT_HELD);
}

Test(frames, that_never_complete_do_not_displace_those_that_began)
{
    g_autoptr(GPtrArray) begun = frames_from(PHONE, padded(REQUEST(), 2000), 1500);

    expect_verdict(begun->pdata[0], VERDICT_FRAGMENT_HELD);
    for (int i = 0; i < 1000; i++) {
        g_autoptr(GPtrArray) flood = frames_from(PHONE, padded(REQUEST(), 2000), 1500);
        rig_inject(ACCESS, text_of(flood->pdata[0]));
    }
    rig_run();
    cr_assert_eq(rig_count(VERDICT_FRAGMENT_HELD), 2UL * 96);
    cr_assert_eq(rig_count(VERDICT_FRAGMENTS_FULL), 1001 - 2 * 96);
    expect_verdict(begun->pdata[1], VERDICT_TOO_LARGE);
    cr_assert_eq(take()->msg.status, 513);
}

Test(frames, of_the_largest_datagram_pass_over_the_smallest_mtu)
{
    g_autoptr(GPtrArray) frames = frames_from(PHONE, padded(REQUEST(), 65507), 576);

    for (guint i = frames->len; i-- > 0;)
        rig_inject(ACCESS, text_of(frames->pdata[i]));
    rig_run();
    cr_assert_eq(take()->msg.status, 513);
}

static void mutate(GRand *random, GString *bytes, int from, size_t reach)
{
    static const char specials[] = "\r\n \t:;,<>\"\\=@[]%0\0\xff";

    for (int edits = g_rand_int_range(random, 1, 4); edits-- && (int)bytes->len > from;) {
        int at = g_rand_int_range(random, from, (int)MIN(reach, bytes->len));
        int kind = g_rand_int_range(random, 0, 8);
        char byte = (char)(kind % 2 ? specials[g_rand_int_range(random, 0, sizeof(specials) - 1)]
                                    : (int)g_rand_int(random));
        int cut = g_rand_int_range(random, 1, 30);
        if (kind < 4)
            bytes->str[at] = byte;
        else if (kind < 6)
            g_string_insert_c(bytes, at, byte);
        else
            g_string_erase(bytes, at, MIN(cut, (int)bytes->len - at));
    }
}

#define SEEDS 5

static void make_seeds(const char *seeds[SEEDS])
{
    const struct sent *invite =
        forwarded(PHONE, REQUEST(.via = "10.200.3.44:5062;rport", .body = sdp(10)));
    const char *codecs = "v=0\r\nc=IN IP6 ::1\r\nm=audio 1 RTP/AVP 18 97\r\na=rtpmap:97 "
                         "AMR/8000\r\na=ptime:30\r\nb=TIAS:9000\r\n";

    seeds[0] =
        REQUEST(.headers = "Route: <sip:192.0.2.1;lr>,<sip:192.0.2.9>\r\nProxy-Require: x\r\n",
                .body = sdp(10));
    seeds[1] = REQUEST("BYE", .to_tag = "t", .headers = route_from_caller(invite));
    seeds[2] =
        REQUEST(.headers = "c: multipart/mixed;boundary=\"b\"\r\n",
                .body = text("--b\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--b--", sdp(5)));
    seeds[3] = response_to(invite, 183, "t", NULL, sdp(10));
    seeds[4] = replaced(REQUEST(.via = "192.0.2.10", .call_id = repeated("i", 60), .body = codecs),
                        "From: ", "f: \"A \\\"B\" ");
}

Test(frames, come_out_the_same_from_every_vector_build)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(512);
    const char *seeds[SEEDS];

    make_seeds(seeds);
    for (unsigned round = 0; round < 30000; round++) {
        g_autoptr(GString) message = g_string_new(seeds[round % SEEDS]);
        struct str expected = STR_NONE;
        uint32_t expected_rate = 0;
        mutate(random, message, 0, SIZE_MAX);
        for (isa_in_use = ISA_PORTABLE; isa_in_use < ISA_COUNT && isa_supported(isa_in_use);
             isa_in_use++) {
            pass_seconds(200);
            send_bytes(round % 3 ? PHONE : TRUNK, text_of(message));
            const struct sent *sent = take();
            struct str got = sent ? sent->msg.text : STR_NONE;
            if (isa_in_use == ISA_PORTABLE) {
                expected = got;
                expected_rate = rig_tunnel(1).temporary;
            }
            cr_assert(str_eq(got, expected) && rig_tunnel(1).temporary == expected_rate,
                      "%s differs on:\n%s", isa_name(isa_in_use), message->str);
        }
    }
    isa_in_use = ISA_PORTABLE;
}

Test(frames, mutated_at_random_each_end_in_one_verdict)
{
    const char *seeds[SEEDS];
    static const char *const peers[] = {PHONE, TRUNK, "[2001:db8:a::10]"};
    g_autoptr(GRand) random = g_rand_new_with_seed(4475);
    struct kernel_item item;
    uint64_t frames_in = 1;

    make_seeds(seeds);
    for (unsigned round = 0; round < 40000; round++) {
        struct datagram_spec spec = rig_spec_from(endpoint_at(peers[round % ARRAY_SIZE(peers)]));
        g_autoptr(GString) message = g_string_new(seeds[round % ARRAY_SIZE(seeds)]);
        if (round % 5)
            mutate(random, message, 0, SIZE_MAX);
        g_autoptr(GPtrArray) frames = frames_build(&spec, text_of(message), round % 7 ? 1500 : 200);
        if (round % 5 == 0)
            mutate(random, frames->pdata[0], 12, 70);
        for (guint i = 0; i < frames->len; i++, frames_in++)
            rig_inject(rig_side_of(&spec.from.addr), text_of(frames->pdata[i]));
        pass_seconds(round % 50 == 0);
        const struct sent *sent = take();
        if (sent && sent->msg.is_request)
            cr_assert(!sent->msg.fault, "forwarded malformed:\n%s", sent->text);
        for (; rte_ring_dequeue_elem(rig.shared.to_kernel, &item, sizeof(item)) == 0; frames_in--)
            rte_pktmbuf_free(item.mbuf);
    }
    uint64_t counted = 0;
    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++)
        counted += verdict == VERDICT_FRAGMENT_TIMEOUT ? 0 : rig_count(verdict);
    /* The fragments of what turns out to be the kernel's were counted once as held. */
    cr_assert(counted >= frames_in && counted < frames_in + 100, "%lu in, %lu counted", frames_in,
              counted);
    cr_assert(rig_count(VERDICT_MALFORMED) > 1000 && rig_count(VERDICT_FORWARDED) > 1000);
}

/* The size rule, and the remedies that a worker applies itself. */
#include "tests/unit/support/talk.h"

#include "dataplane/net/icmp.h"

static uint32_t number(const struct sent *sent, const char *name)
{
    return str_leading_u32(str_of(header(sent, name)), 0);
}

Test(size, a_513_says_all_that_the_sender_needs, .init = start_usual, .fini = finish)
{
    const struct sent *reply = refused(PHONE, padded(REQUEST(), 2000), VERDICT_TOO_LARGE, 513);
    size_t growth = forwarded(PHONE, REQUEST())->msg.text.len - strlen(REQUEST());

    cr_assert_eq(number(reply, "Proxy-Max-Size"), 1472);
    cr_assert_eq(number(reply, "Proxy-Seen-Size"), 2000 + growth);
    cr_assert_eq(number(reply, "Max-Size"), 1472 - growth);
    assert_holds(reply, "Warning: 399 ");
    cr_assert(reply->msg.to.tag.len && !strstr(reply->text, "external-body"));
}

Test(size, a_reply_of_ours_goes_even_in_fragments, .init = start_usual, .fini = finish)
{
    const char *vias = repeated("Via: SIP/2.0/UDP earlier.example;branch=z9hG4bKearlier\r\n", 100);
    const struct sent *reply =
        refused("[2001:db8:a::10]", REQUEST(.headers = vias), VERDICT_TOO_LARGE, 513);

    cr_assert(reply->fragments > 1 && reply->largest_packet <= 1500);
    assert_holds(reply, vias);
}

Test(size, responses_and_acks_are_compacted_or_dropped, .fini = finish)
{
    rig_start(
        (struct rig_config){.access = "oversize: [compact], max-size: 600", .top = USUAL_TOP});
    const char *response = response_to(forwarded(PHONE, REQUEST(.body = sdp(80))), 200, "t",
                                       "Subject:  \"a  b\" \r\n\t c\r\n", NULL);
    size_t via = strlen("Via: SIP/2.0/UDP 198.51.100.1;branch=z9hG4bK\r\n") + 28;

    cr_assert_null(exchange(TRUNK, padded(response, 700 + via), VERDICT_TOO_LARGE_DROPPED));
    assert_held(80, 0);
    cr_assert_eq(
        exchange(TRUNK, padded(response, 600 + via), VERDICT_RESPONSE_FORWARDED)->msg.text.len,
        600);
    assert_holds(exchange(TRUNK, padded(response, 601 + via), VERDICT_COMPACTED),
                 "\r\ni:call\r\nCSeq:1 INVITE\r\ns:\"a  b\" c\r\nl:0\r\nZ:xx");
    cr_assert_null(
        exchange(PHONE, padded(REQUEST("ACK", .to_tag = "t"), 2000), VERDICT_TOO_LARGE_DROPPED));
}

Test(size, a_413_is_learned_for_one_uri_with_a_floor_and_a_lifetime, .init = start_usual,
     .fini = finish)
{
    const char *big = padded(REQUEST("MESSAGE"), 900);

    exchange(TRUNK, response_to(forwarded(PHONE, big), 413, "t", "Max-Size: 5\r\n", NULL),
             VERDICT_RESPONSE_FORWARDED);
    pass_seconds(599);
    cr_assert_eq(number(refused(PHONE, big, VERDICT_TOO_LARGE, 513), "Proxy-Max-Size"), 512);
    forwarded(PHONE, replaced(big, "sip:bob", "sip:eve"));
    pass_seconds(2);
    forwarded(PHONE, big);
}

/* A router's "fragmentation needed" for the packet that the node sends next. */
static GString *icmp_for_next_packet(void)
{
    void *taken = NULL;

    send_bytes(PHONE, str_of(padded(REQUEST("OPTIONS"), 1200)));
    cr_assert_eq(rte_ring_dequeue(rig.tx[CORE], &taken), 0);
    const char *sent = rte_pktmbuf_mtod((struct rte_mbuf *)taken, const char *);
    GString *error = text_copy((struct str){sent, 34});
    append(error, STR("\3\4\0\0\0\0\x03\xe8"));
    append(error, (struct str){sent + 14, 28});
    rte_pktmbuf_free(taken);
    write_be16(error->str + 16, 56);
    error->str[23] = 1;
    return error;
}

static enum verdict offer(GString *error, unsigned *budget)
{
    uint32_t sum = 0;

    write_be16(error->str + 36, 0);
    for (size_t at = 34; at < error->len; at += 2)
        sum += read_be16(error->str + at);
    write_be16(error->str + 36, (uint16_t) ~(sum % 0xffff));
    return icmp_learn(rig.shared.tables, text_of(error), rig.now, budget, &(struct sip_flow){0});
}

Test(size, icmp_is_believed_only_about_our_own_packets, .init = start_usual, .fini = finish)
{
    /* The quoted length, identification, source and destination; and an MTU that it did fit. */
    static const size_t places[] = {45, 47, 57, 61, 40};
    g_autoptr(GString) error = icmp_for_next_packet();
    unsigned budget = ARRAY_SIZE(places);

    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        error->str[places[i]] ^= 4;
        cr_assert_eq(offer(error, &budget), VERDICT_PATH_MTU_REFUSED);
        error->str[places[i]] ^= 4;
    }
    cr_assert_eq(offer(error, &budget), VERDICT_PATH_MTU_REFUSED, "guessing must be limited");
    forwarded(PHONE, padded(REQUEST("OPTIONS"), 1200));
    budget = 1;
    cr_assert_eq(offer(error, &budget), VERDICT_PATH_MTU_LEARNED);
    cr_assert_eq(number(refused(PHONE, padded(REQUEST("OPTIONS"), 1200), VERDICT_TOO_LARGE, 513),
                        "Proxy-Max-Size"),
                 972);
}

#define BETWEEN(least, most) (uint32_t) g_rand_int_range(random, least, (most) + 1)

/* Returns the smallest of the limits that it sets, other than the target's own. */
static uint32_t set_random_limits(GRand *random, bool v6, bool *fragments)
{
    const struct policy *now = rig.shared.tables->policy;
    g_autofree struct api_policy *policy = g_memdup2(now->config, api_policy_size(now->config));
    struct api_egress *egress = &policy->interfaces[ACCESS].egress;
    uint32_t mtu = BETWEEN(1280, 1500);

    egress->max_size = BETWEEN(0, 1) * BETWEEN(600, 1600);
    for (int i = 0; i < 2; i++)
        egress->remedies[i] = (uint8_t)BETWEEN(SIP_REMEDY_NONE, SIP_REMEDY_FRAGMENT);
    *fragments = egress->remedies[0] == SIP_REMEDY_FRAGMENT ||
                 (egress->remedies[0] && egress->remedies[1] == SIP_REMEDY_FRAGMENT);
    rig.setup.interfaces[ACCESS].mtu = mtu;
    rig.shared.tables->paths_version++;
    uint32_t limit = MIN(mtu - (v6 ? 48 : 28), egress->max_size ? egress->max_size : UINT32_MAX);
    rig_update(API_POLICY, policy, api_policy_size(policy));
    return limit;
}

static const char *random_request(GRand *random)
{
    static const char *const methods[] = {"INVITE", "MESSAGE", "OPTIONS", "SUBSCRIBE"};
    static const char *const vias[] = {TRUNK, "name.example", "10.1.1.1;rport",
                                       "h;received=2001:db8::1234:5678;rport=1"};
    static const char *const headers[] = {"", "Route: <sip:198.51.100.1;lr>\r\n",
                                          "Subject:    loose    \r\n   text\r\n"};
    const char *request = REQUEST(methods[BETWEEN(0, 3)], "sip:alice@example.com",
                                  vias[BETWEEN(0, 3)], .headers = headers[BETWEEN(0, 2)]);

    return replaced(request, "Max-Forwards: 70\r\n",
                    BETWEEN(0, 3) ? text("Max-Forwards: %u\r\n", BETWEEN(8, 12)) : "");
}

Test(size, what_leaves_fits_or_a_513_tells_what_would, .init = start_usual, .fini = finish)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(513);

    for (int round = 0; round < 1500; round++) {
        bool v6 = BETWEEN(0, 1);
        bool fragments;
        uint32_t path = set_random_limits(random, v6, &fragments);
        uint32_t own = BETWEEN(0, 1) ? BETWEEN(600, 2500) : UINT32_MAX;
        rig_bind("sip:alice@example.com", text("sip:%s@h", repeated("u", BETWEEN(1, 40))),
                 endpoint_at(v6 ? "[2001:db8:a::10]" : PHONE), own == UINT32_MAX ? 0 : own);
        const char *request = random_request(random);

        send_bytes(TRUNK, str_of(padded(request, BETWEEN(0, 1) ? MIN(path, own) - BETWEEN(0, 230)
                                                               : BETWEEN(400, 4000))));
        const struct sent *sent = take();
        cr_assert_not_null(sent);
        if (sent->msg.is_request) {
            cr_assert(!sent->msg.fault && sent->msg.text.len <= own &&
                      sent->largest_packet <= path + (v6 ? 48 : 28));
            cr_assert(sent->fragments == 1 || fragments);
            continue;
        }
        cr_assert(sent->msg.status == 513 && number(sent, "Proxy-Max-Size") == MIN(path, own));
        if (number(sent, "Max-Size") > strlen(request) + 5)
            cr_assert_eq(forwarded(TRUNK, padded(request, number(sent, "Max-Size")))->msg.text.len,
                         MIN(path, own));
    }
    cr_assert(rig_count(VERDICT_TOO_LARGE) > 300 && rig_count(VERDICT_COMPACTED) > 10 &&
              rig_count(VERDICT_FRAGMENTED) > 50);
}

/* Our own Via, Route and Path values, as phones give them back. */
#include "dataplane/proxy/branch.h"
#include "tests/unit/support/talk.h"

TestSuite(echoes, .init = start_usual, .fini = finish);

#define ONE_IN(count) (g_rand_int_range(random, 0, count) == 0)

/* Another spelling of the same URI (RFC 3261 §19.1.4), in any of the forms of a Route value. */
static const char *respelled(GRand *random, const char *value)
{
    static const char *const endings[] = {
        ";lr>", ";LR>", ";lr=on>", ";lr;transport=UDP>", ":5060;x=y;lr>;header=1", ";%6cr>"};
    g_autoptr(GString) out = g_string_new(ONE_IN(4) ? "\"a, <b>\" " : "");
    const char *at = strchr(value, '@');

    g_string_append(out, ONE_IN(4) ? "<SIP:" : "<sip:");
    for (const char *c = value + strlen("<sip:"); c < at; c++)
        g_string_append_printf(out, !ONE_IN(8) ? "%c" : ONE_IN(2) ? "%%%02x" : "%%%02X", *c);
    return text("%s%.*s%s", out->str, (int)strcspn(at, ";"), at,
                endings[g_rand_int_range(random, 0, ARRAY_SIZE(endings))]);
}

/* Both values in either order, perhaps repeated, on any lines. */
static const char *mangled(GRand *random, const char *name, const struct sent *message)
{
    static const char *const orders[] = {"01", "10", "011", "110", "0011", "010", "0101"};
    g_autoptr(GString) out = g_string_new(NULL);

    for (const char *which = orders[g_rand_int_range(random, 0, ARRAY_SIZE(orders))]; *which;
         which++)
        g_string_append_printf(out, "%s%s",
                               !out->len   ? text("%s: ", name)
                               : ONE_IN(2) ? text("\r\n%s:", name)
                               : ONE_IN(2) ? ","
                                           : " ,\r\n\t",
                               respelled(random, record_route(message, (unsigned)(*which - '0'))));
    return text("%s\r\n", out->str);
}

Test(echoes, a_route_set_works_however_it_is_spelled_repeated_and_ordered)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(5658);

    for (unsigned i = 0; i < 300; i++) {
        const char *id = text("call-%u", i);
        const char *caller = i % 2 ? PHONE : TRUNK;
        const char *callee = i % 2 ? TRUNK : "192.0.2.20:5060";
        const struct sent *invite = forwarded(
            caller, REQUEST("SUBSCRIBE", i % 2 ? BOB : "sip:192.0.2.20", caller, .call_id = id));
        const char *echo = mangled(random, "Record-Route", invite);
        const struct sent *ok =
            exchange(callee, response_to(invite, 200, "t", echo, NULL), VERDICT_RESPONSE_FORWARDED);
        const char *outbound = ONE_IN(3) ? "Route: <sip:example.com;lr>\r\n" : "";

        const struct sent *there =
            forwarded(caller, REQUEST("INFO", "sip:far.invalid", .to_tag = "t", .call_id = id,
                                      .headers = text("%s%s", outbound, route_from_caller(ok))));
        const struct sent *back = forwarded(
            callee, REQUEST("INFO", "sip:near.invalid", .from_tag = "t", .to_tag = "caller",
                            .call_id = id, .headers = mangled(random, "Route", invite)));
        assert_to(there, callee);
        assert_to(back, caller);
        cr_assert(!header(there, "Route") && !header(back, "Route"));
    }
}

Test(echoes, each_record_route_value_has_a_line)
{
    const struct sent *invite = forwarded(PHONE, REQUEST());

    assert_holds(invite, text("\r\nRecord-Route: %s\r\nRecord-Route: %s\r\n",
                              record_route(invite, 0), record_route(invite, 1)));
}

Test(echoes, our_lines_reach_the_caller_with_their_name_as_we_spelled_it)
{
    const struct sent *invite = forwarded(PHONE, REQUEST());
    const char *echo = text("Record-route: <sip:other.invalid;lr>\r\nRecord-route: %s,%s\r\n",
                            record_route(invite, 0), record_route(invite, 1));
    const struct sent *ok =
        exchange(TRUNK, response_to(invite, 200, "t", echo, NULL), VERDICT_RESPONSE_FORWARDED);

    assert_holds(ok, "\r\nRecord-route: <sip:other.invalid;lr>\r\nRecord-Route: <sip:");
}

Test(echoes, a_via_works_however_it_is_spelled)
{
    static const char *const changes[][2] = {
        {"Via: SIP/2.0/UDP 198.51.100.1;branch",
         "v: sip / 2.0 / udp 198.51.100.1 : 5060 ; BRANCH "},
        {"100.1;branch", "100.1;received=198.51.100.1;rport=5060;x=\"a,b\";branch"},
        {"\r\nVia: SIP/2.0/UDP 10.", ",SIP/2.0/UDP 10."},
        {";rport=40000;received=192.0.2.10", ";Received=192.0.2.10;RPORT=40000"}};
    const struct sent *request = forwarded("192.0.2.10:40000", REQUEST(.via = "10.0.0.5"));

    for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
        assert_to(exchange(TRUNK,
                           replaced(response_to(request, 180, "t", NULL, NULL), changes[i][0],
                                    changes[i][1]),
                           VERDICT_RESPONSE_FORWARDED),
                  "192.0.2.10:40000");
}

Test(echoes, a_path_works_however_it_is_spelled)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(3327);
    const struct sent *sent = forwarded(PHONE, REQUEST("REGISTER", "sip:b.example"));
    const char *path = header(sent, "Path");

    cr_assert_str_eq(header(sent, "Supported"), "path");
    for (unsigned i = 0; i < 50; i++)
        assert_to(forwarded(TRUNK, REQUEST("MESSAGE", "sip:10.0.0.5",
                                           .headers = text("Route: %s, %s\r\n",
                                                           respelled(random, path), path))),
                  PHONE);
    sent = forwarded(PHONE, REQUEST("REGISTER", "sip:b.example", .headers = "k: gruu, PATH\r\n"));
    cr_assert_null(header(sent, "Supported"));
}

/* What control submits takes the portable code, whichever the frames take. */
Test(echoes, the_portable_code_reads_the_tokens_that_the_vector_code_writes)
{
    const struct keys *keys = &rig.shared.tables->keys;

    for (unsigned i = 0; i < 200; i++) {
        const char *from = i % 2 ? PHONE : "[2001:db8:a::5]:5060";
        const char *request = REQUEST("SUBSCRIBE", .via = from, .call_id = text("%u", i));
        const struct sent *sent =
            forwarded(from, i % 3 ? request : replaced(request, "a.example", "example.com"));
        struct ids ids;
        struct sip_uri uri;
        struct token token;
        ids_read(&ids, keys, &sent->msg);
        cr_assert(sip_parse_address_uri(str_of(record_route(sent, 1)), &uri) &&
                  token_verify(uri.user, keys, ids.from, ids.from, &token));
    }
}

/* What a Request-URI leads to, beyond a user of a served domain. */
#include "dataplane/sip/uri_compare.h"
#include "tests/unit/support/talk.h"

#define NAT "192.0.2.20:40000"
#define DEFAULT_HOP "198.51.100.99:5060"

static void start(void)
{
    rig_start((struct rig_config){.top = USUAL_TOP "- {match: '*', to: 'sip:" DEFAULT_HOP "'}\n"
                                                   "- {match: d.example, to: 'sip:10.1.1.1'}\n"
                                                   "aliases: [edge.example]"});
}

TestSuite(targets, .init = start, .fini = finish);

static void assert_leads(const char *uri, const char *where)
{
    assert_to(forwarded(PHONE, REQUEST("MESSAGE", uri)), where);
}

Test(targets, numbers_and_services_take_the_default_route)
{
    assert_leads("tel:+15551234", DEFAULT_HOP);
    assert_leads("urn:service:sos", DEFAULT_HOP);
    assert_leads("URN:Service:sos.fire", DEFAULT_HOP);
    refused(PHONE, REQUEST(.uri = "urn:isbn:1"), VERDICT_BAD_SCHEME, 416);
}

Test(targets, a_registered_contact_reaches_its_phone_for_as_long_as_it_is_bound)
{
    rig_bind("sip:alice@example.com", "sip:a-1Z@10.0.0.5:5062;x=1;max-size=900", endpoint_at(NAT),
             900);
    assert_leads("sip:a-1%5a@10.0.0.5:5062", NAT);
    assert_leads("sip:a-1Z@10.0.0.5:5062;x=2", DEFAULT_HOP);
    assert_leads("sip:a-1z@10.0.0.5:5062", DEFAULT_HOP);
    rig_bind("sip:alice@example.com", "sip:a@10.0.0.6", endpoint_at(NAT), 0);
    assert_leads("sip:a-1Z@10.0.0.5:5062", DEFAULT_HOP);
    cr_assert_eq(table_count(&rig.shared.tables->contacts.users), 1);
}

Test(targets, a_phone_cannot_register_the_calls_of_others_to_itself)
{
    static const char *const claims[][2] = {{"sip:911@b.example", TRUNK},
                                            {"sip:mallory@c.example", DEFAULT_HOP},
                                            {"sip:911@203.0.113.5", DEFAULT_HOP},
                                            {"sip:911@10.1.1.1", DEFAULT_HOP},
                                            {"sip:911@pbx.corp.local", DEFAULT_HOP},
                                            {"sip:mallory@198.51.100.10", DEFAULT_HOP},
                                            {"sip:bob@10.0.0.5", NAT}};

    rig_bind("sip:bob@example.com", "sip:bob@10.0.0.5", endpoint_at(NAT), 0);
    for (size_t i = 0; i < ARRAY_SIZE(claims); i++) {
        rig_bind("sip:mallory@example.com", claims[i][0], endpoint_at("192.0.2.66"), 0);
        assert_leads(claims[i][0], claims[i][1]);
    }
}

Test(targets, a_user_at_the_node_itself_is_of_its_one_domain)
{
    rig_bind("sip:alice@example.com", "sip:alice@10.0.0.5", endpoint_at(NAT), 0);
    assert_leads("sip:alice@192.0.2.1", NAT);
    assert_leads("sip:alice@[2001:db8:c::1]:5060", NAT);
    assert_leads("sip:alice@edge.example", NAT);
    refused(PHONE, REQUEST(.uri = "sip:nobody@example.com"), VERDICT_NOT_FOUND, 404);
}

Test(two_domains, leave_a_user_at_the_node_itself_unknown, .fini = finish)
{
    rig_start((struct rig_config){.top = replaced(USUAL_TOP, ".com]", ".com, example.org]")});
    rig_bind("sip:alice@example.com", "sip:alice@10.0.0.5", endpoint_at(NAT), 0);
    refused(PHONE, REQUEST(.uri = "sip:alice@192.0.2.1"), VERDICT_NOT_FOUND, 404);
}

Test(uris, compare_as_rfc_3261_has_it)
{
    static const struct {
        const char *a, *b;
        bool equal;
    } pairs[] = {
        {"sip:%61nn@host.example;transport=TCP", "sip:ann@Host.Example;Transport=tcp", true},
        {"sip:ann@h;one=1", "sip:ann@h;other=2", true},
        {"sip:h;method=REGISTER;ob?a=1&b=2", "sip:h;ob;method=REGISTER?b=2&a=1", true},
        {"sip:ann@[2001:db8::1];max-size=900", "sip:ann@[2001:DB8:0::1];max-size=1", true},
        {"sip:ann@h", "sip:Ann@h", false},
        {"sip:ann@h", "sips:ann@h", false},
        {"sip:ann@h", "sip:ann@h:5060", false},
        {"sip:ann@h", "sip:ann@h;transport=udp", false},
        {"sip:ann@h", "sip:ann@h;maddr=192.0.2.1", false},
        {"sip:ann@h", "sip:ann@h?a=1", false},
        {"sip:ann@h;line=1", "sip:ann@h;line=2", false},
        {"sip:%00@h", "sip:%00%00@h", false},
    };

    for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
        struct sip_uri a;
        struct sip_uri b;
        cr_assert(sip_parse_uri(str_of(pairs[i].a), &a) && sip_parse_uri(str_of(pairs[i].b), &b));
        cr_expect(sip_uri_equal(&a, &b) == pairs[i].equal &&
                      sip_uri_equal(&b, &a) == pairs[i].equal,
                  "%s and %s", pairs[i].a, pairs[i].b);
    }
}

Test(uris, lose_only_a_single_dot_after_their_host)
{
    static const char *const hosts[][2] = {{"A.example.", "a.example"}, {"a..", "a.."}, {".", "."}};

    for (size_t i = 0; i < ARRAY_SIZE(hosts); i++) {
        char buffer[16];
        struct writer out = writer_on(buffer, sizeof(buffer));
        sip_put_canonical_host(&out, &(struct sip_host){.text = str_of(hosts[i][0])});
        cr_assert(str_eq(written(&out), str_of(hosts[i][1])));
    }
}

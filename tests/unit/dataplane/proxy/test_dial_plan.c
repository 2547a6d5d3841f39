/* Routes by number and by source. Each route leads to a host of its own on the core. */
#include "tests/unit/support/config_text.h"
#include "tests/unit/support/talk.h"

#define HOP(host) "198.51.100." #host ":5060"

static const char plan[] =
    "domains: [example.com]\nlimits: {bindings: 99, calls: 99}\nroutes:\n"
    "- {match: example.com, prefix: '00', strip: 2, prepend: '+', to: 'sip:198.51.100.20'}\n"
    "- {match: example.com, prefix: '00 44', to: 'sip:198.51.100.21'}\n"
    "- {match: example.com, prefix: '0044', from: access, to: 'sip:198.51.100.22'}\n"
    "- {match: example.com, prefix: '112', open: true, to: 'sip:198.51.100.23'}\n"
    "- {match: example.com, prefix: '*#', strip: 2, prepend: '#1', to: 'sip:198.51.100.24'}\n"
    "- {match: example.com, to: 'sip:198.51.100.25'}\n"
    "- {match: '*.b.example', prefix: '7', to: 'sip:198.51.100.26'}\n"
    "- {match: c.example, to: 'sip:198.51.100.27'}\n"
    "- {match: c.example, from: core, prepend: '9', to: 'sip:198.51.100.28'}\n"
    "- {match: '*', prefix: '+', strip: 1, to: 'sip:198.51.100.29'}\n"
    "- {match: '*', to: 'sip:198.51.100.30'}\n"
    "- {match: c.example, prefix: '7', to: 'sip:198.51.100.31'}\n";

static void start(void)
{
    rig_start((struct rig_config){.workers = 2, .top = plan});
}

TestSuite(dial_plan, .init = start, .fini = finish);

Test(dial_plan, takes_the_longest_prefix_of_the_best_match)
{
    static const char *const cases[][3] = {
        {"sip:0033@example.com", HOP(20), "sip:+33@example.com"},
        {"sip:(0-0)33-1;isub=5@EXAMPLE.com;user=phone", HOP(20),
         "sip:+331;isub=5@EXAMPLE.com;user=phone"},
        {"sip:%30%303@example.com", HOP(20), "sip:+3@example.com"},
        {"sip:00.44.20@example.com", HOP(21), "sip:00.44.20@example.com"},
        {"sip:*%235@example.com", HOP(24), "sip:%2315@example.com"},
        {"sip:%2B1@example.com", HOP(29), "sip:1@example.com"},
        {"tel:+1-555;npdi", HOP(29), "tel:1555;npdi"},
        {"sip:00(33)@example.com", HOP(20), "sip:+33@example.com"},
        {"tel:555", HOP(30), "tel:555"},
        {"sip:71@x.y.b.example", HOP(26), "sip:71@x.y.b.example"},
        {"sip:81@x.b.example", HOP(30), "sip:81@x.b.example"},
        {"sip:+1@x.b.example", HOP(29), "sip:1@x.b.example"},
        {"sip:+@d.example", HOP(30), "sip:+@d.example"},
        {"sip:+1@c.example", HOP(28), "sip:9+1@c.example"},
        {"sip:bob@c.example", HOP(28), "sip:bob@c.example"},
        {"sip:c.example", HOP(28), "sip:c.example"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const struct sent *sent = forwarded(TRUNK, REQUEST("MESSAGE", cases[i][0]));
        assert_to(sent, cases[i][1]);
        cr_assert(str_eq(sent->msg.uri.text, str_of(cases[i][2])), "%s", sent->text);
        cr_assert(str_eq(forwarded(TRUNK, REQUEST("CANCEL", cases[i][0]))->msg.uri.text,
                         sent->msg.uri.text));
    }
    assert_to(forwarded(TRUNK, REQUEST(.uri = text("sip:00%s@example.com", repeated("1", 99)))),
              HOP(20));
}

Test(dial_plan, leaves_a_served_domain_its_other_users)
{
    rig_bind("sip:100@example.com", "sip:100@10.0.0.5", endpoint_at(PHONE), 0);
    assert_to(forwarded(TRUNK, REQUEST(.uri = "sip:100@example.com")), PHONE);
    refused(TRUNK, REQUEST(.uri = "sip:00@example.com"), VERDICT_NOT_FOUND, 404);
    refused(TRUNK, REQUEST(.uri = "sip:0@example.com"), VERDICT_NOT_FOUND, 404);
    refused(TRUNK, REQUEST(.uri = "sip:a00@example.com"), VERDICT_NOT_FOUND, 404);
}

Test(dial_plan, prefers_a_route_from_the_same_interface)
{
    assert_to(forwarded(PHONE, REQUEST("CANCEL", "sip:004420@example.com")), HOP(22));
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:+1@c.example")), HOP(27));
}

Test(dial_plan, lets_no_stranger_call_the_public_network)
{
    static const char *const numbers[] = {"sip:0033@example.com", "sip:+1@d.example",
                                          "sip:+1@192.0.2.1", "tel:+1", "sip:71@x.b.example"};

    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
        assert_challenged(REQUEST(.uri = numbers[i]));
        assert_challenged(REQUEST(.uri = numbers[i], .to_tag = "t"));
        assert_challenged(REQUEST("MESSAGE", numbers[i]));
        refused(PHONE, REQUEST(.uri = numbers[i]), VERDICT_CONTROL_BUSY, 503);
    }
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:71@c.example")), HOP(31));
}

static const char *in_dialog(const char *method, const struct sent *invite)
{
    return REQUEST(method, "sip:00900@example.com", .to_tag = "t", .cseq = 2,
                   .headers = route_from_caller(invite));
}

Test(dial_plan, opens_no_other_number_by_the_token_of_an_open_one)
{
    const struct sent *invite = forwarded(PHONE, REQUEST(.uri = "sip:112@example.com"));

    assert_to(invite, HOP(23));
    assert_challenged(in_dialog("INVITE", invite));
    answered(invite, 200, "t", NULL);
    assert_to(forwarded(PHONE, in_dialog("INVITE", invite)), HOP(23));
    assert_to(forwarded(PHONE, in_dialog("INFO", invite)), HOP(23));
    const struct sent *theirs = forwarded(
        TRUNK, REQUEST(.from_tag = "t", .to_tag = "caller", .headers = route_from_callee(invite)));
    answered(theirs, 200, NULL, NULL);
    answered(forwarded(PHONE, in_dialog("BYE", invite)), 200, NULL, NULL);
    assert_challenged(in_dialog("INVITE", invite));
    assert_challenged(in_dialog("MESSAGE", invite));
    assert_challenged(REQUEST(.to_tag = "t", .cseq = 3, .headers = route_from_callee(theirs)));
}

Test(dial_plan, changes_no_number_inside_a_dialog)
{
    const struct sent *invite = forwarded(TRUNK, REQUEST(.uri = "sip:0033@example.com"));

    assert_holds(forwarded(TRUNK, in_dialog("BYE", invite)), "BYE sip:00900@example.com ");
}

Test(open_route, waives_the_interface_s_challenge, .fini = finish)
{
    rig_start((struct rig_config){.access = "authenticate: true", .top = plan});
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:112@example.com")), HOP(23));
    assert_challenged(REQUEST(.uri = "sip:71@c.example"));
}

Test(open_registrar, asks_no_password_for_a_number, .fini = finish)
{
    rig_start((struct rig_config){.top = text("%sregistrar: {auth: none}", plan)});
    assert_to(forwarded(PHONE, REQUEST(.uri = "sip:0033@example.com")), HOP(20));
}

Test(dial_plan_file, is_refused_with_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"prefix: '0-0'", ":5: a route for example.com with prefix 00 is also on line 4"},
        {"prefix: '9', strip: 2", ":5: strip is 2, which is longer than the prefix \"9\""},
        {"prefix: '9', from: acess", ":5: from \"acess\" is not among `interfaces`"},
        {"prefix: '9x'", ":5: prefix must be made of digits"},
        {"prefix: '9', prepend: '@'", ":5: prepend must be made of digits"},
        {"open: true", ":5: example.com is among `domains`, so a route for it needs a prefix"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        g_autofree char *error = NULL;
        const char *yaml =
            text("interfaces: [{name: access, device: eth1}]\ndomains: [example.com]\nroutes:\n"
                 "- {match: example.com, prefix: '00', to: 'sip:a.example'}\n"
                 "- {match: example.com, %s, to: 'sip:b.example'}\n",
                 cases[i][0]);
        cr_assert_null(config_of_text(str_of(yaml), &error));
        cr_assert(strstr(error, cases[i][1]), "%s", error);
    }
}

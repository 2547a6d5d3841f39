/* The rules of RFC 3261 §10.3, with a real store and no dataplane. */
#include "tests/unit/support/channel.h"

#define INSTANCE ";+sip.instance=\"<urn:uuid:1>\""

static void start(void)
{
    channel_start("domains: [example.com]\n"
                  "registrar: {auth: none, min-expires: 60, max-expires: 600, max-contacts: 2}");
    channel_start_registrar();
}

static void start_closed(void)
{
    channel_start("domains: [example.com]");
    channel_start_registrar();
}

TestSuite(registrar, .init = start, .fini = channel_finish);

static void send_register(const char *domain, const char *call_id, unsigned cseq,
                          const char *headers)
{
    channel_report(API_DIVERT,
                   (struct api_report){.source = flow_of(PHONE),
                                       .verdict = VERDICT_TO_REGISTRAR,
                                       .class = API_CLASS_REGISTER,
                                       .tag = "ours"},
                   text("REGISTER sip:example.com SIP/2.0\r\nVia: SIP/2.0/UDP " PHONE
                        ";branch=z9hG4bK%u\r\n"
                        "From: <sip:alice@%s>;tag=a\r\nTo: <sip:alice@%s>\r\nCall-ID: %s\r\n"
                        "CSeq: %u REGISTER\r\n%sContent-Length: 0\r\n\r\n",
                        cseq, domain, domain, call_id, cseq, headers));
}

static const struct sent *expect_status(unsigned status)
{
    const struct sent *answer = channel_expect_submit(API_OP_RESPOND, NULL);

    cr_assert_eq(answer->msg.status, status, "%s", answer->text);
    return answer;
}

/* The workers must have the bindings before the 200 leaves. */
static const struct sent *accepted(const char *call_id, unsigned cseq, const char *contact,
                                   unsigned bindings)
{
    send_register("example.com", call_id, cseq, text("Contact: %s\r\n", contact));
    const struct api_bindings *told = channel_expect(API_BINDINGS)->data;
    cr_assert_eq(told->count, bindings);
    return expect_status(200);
}

static const struct sent *rejected(unsigned cseq, const char *contact, unsigned status)
{
    send_register("example.com", "a", cseq, text("Contact: %s\r\n", contact));
    return expect_status(status);
}

Test(registrar, keeps_a_lifetime_within_its_bounds)
{
    assert_holds(rejected(1, "<sip:a@10.0.0.1>;expires=59", 423), "Min-Expires: 60\r\n");
    assert_holds(accepted("a", 2, "<sip:a@10.0.0.1>;expires=9999", 1), ";expires=600\r\n");
    accepted("a", 3, "<sip:a@10.0.0.1>;expires=0", 0);
}

Test(registrar, orders_requests_only_within_one_call_id)
{
    accepted("a", 5, "<sip:a@10.0.0.1>", 1);
    rejected(4, "<sip:a@10.0.0.1>;expires=0", 400);
    accepted("a", 5, "<sip:a@10.0.0.1>;expires=0", 1);
    accepted("b", 1, "<sip:a@10.0.0.1>;expires=0", 0);
}

Test(registrar, knows_a_device_by_its_instance_or_else_its_contact)
{
    accepted("a", 1, "<sip:a@10.0.0.1>" INSTANCE, 1);
    assert_holds(accepted("b", 1, "<sip:a@10.0.0.2>" INSTANCE, 1), "10.0.0.2");
    accepted("c", 1, "<sip:a@Phone.example;max-size=1300>", 2);
    assert_holds(accepted("d", 1, "<sip:%61@phone.example;max-size=900>", 2), "max-size=900");
}

Test(registrar, takes_all_of_a_request_or_none)
{
    accepted("a", 1, "<sip:a@10.0.0.1>", 1);
    rejected(2, "<sip:a@10.0.0.2>, <sip:a@10.0.0.3>", 503);
    rejected(3, "<sip:a@10.0.0.2>, <tel:+15551234>", 400);
    accepted("a", 4, "<sip:a@10.0.0.1>", 1);
    accepted("a", 5, "<sip:a@10.0.0.1>;expires=0, <sip:a@10.0.0.2>, <sip:a@10.0.0.3>", 2);
    cr_assert_eq(channel.runtime.verdicts[VERDICT_BINDINGS_FULL], 1);
}

Test(registrar, takes_a_star_only_to_remove_all)
{
    accepted("a", 1, "<sip:a@10.0.0.1>, <sip:a@10.0.0.2>", 2);
    rejected(2, "*", 400);
    accepted("a", 3, "*\r\nExpires: 0", 0);
}

Test(registrar, refuses_other_domains_and_unknown_extensions)
{
    send_register("b.example", "a", 1, "");
    expect_status(404);
    assert_holds(rejected(2, "<sip:a@10.0.0.1>\r\nRequire: path, wings", 420),
                 "Unsupported: wings\r\n");
}

Test(closed_registrar, binds_nothing_without_credentials, .init = start_closed,
     .fini = channel_finish)
{
    assert_holds(rejected(1, "<sip:a@10.0.0.1>", 401), "realm=\"example.com\"");
    channel_expect_nothing();
}

Test(registrar, reads_folded_and_compact_headers)
{
    const struct sent *ok =
        accepted("a", 1,
                 "<sip:a@10.0.0.1>\r\n\t;q=0.5\r\nm: sip:a@10.0.0.2;expires=70\r\n"
                 "Expires:\r\n 80\r\nRequire: PATH",
                 2);

    assert_holds(ok, "Contact: <sip:a@10.0.0.1>;q=0.5;expires=80\r\n");
    assert_holds(ok, "Contact: <sip:a@10.0.0.2>;expires=70\r\n");
}

/* A request that forks to two bindings (RFC 3261 §16.7 to §16.10), with no dataplane. */
#include "control/sip/css/css.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/transaction/context.h"
#include "control/sip/transaction/transactions.h"
#include "tests/unit/support/channel.h"

static struct resolver *resolver;
static struct transactions *transactions;
static const struct sent *forks[2];
static unsigned serial;

static void start(void)
{
    char *error = NULL;

    channel_start("limits: {transactions: 8}");
    channel_start_registrar();
    resolver = resolver_new(&channel.runtime, channel.link, &error);
    transactions = transactions_new(&(struct transaction_uses){&channel.runtime, channel.link,
                                                               channel.home.secret, channel.streams,
                                                               resolver, channel.registrar});
}

static void end(void)
{
    resolver_free(resolver);
    transactions_free(transactions);
    channel_finish();
}

TestSuite(transactions, .init = start, .fini = end);

static void divert(const char *message)
{
    channel_report(API_DIVERT,
                   (struct api_report){.source = flow_of(TRUNK),
                                       .verdict = VERDICT_TO_TRANSACTION,
                                       .class = API_CLASS_TRANSACTION,
                                       .transaction = serial,
                                       .tag = "ours",
                                       .target_count = 2,
                                       .targets = {1, 2}},
                   message);
}

static const struct sent *expect_response(unsigned status)
{
    const struct sent *response = channel_expect_submit(API_OP_RESPOND, NULL);

    cr_assert_eq(response->msg.status, status, "%s", response->text);
    return response;
}

static const struct sent *expect_request(enum sip_method method, const struct sent *fork)
{
    const struct sent *request = channel_expect_submit(API_OP_SEND, NULL);

    cr_assert_eq(request->msg.method, method, "%s", request->text);
    cr_assert(str_eq(request->msg.via.branch, fork->msg.via.branch));
    return request;
}

static void fork_request(const char *method)
{
    struct api_submit questions[2];
    const char *request = REQUEST(method, .via = TRUNK);

    serial++;
    divert(request);
    if (strcmp(method, "INVITE") == 0)
        expect_response(100);
    for (unsigned i = 0; i < 2; i++) {
        cr_assert_str_eq(channel_expect_submit(API_OP_BRANCH, &questions[i])->text, request);
        cr_assert_eq(questions[i].binding, i + 1);
    }
    for (unsigned i = 0; i < 2; i++) {
        const char *via = text("Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK%u.%u\r\nVia:", serial, i);
        channel_report(API_OUTCOME,
                       (struct api_report){.cookie = questions[i].cookie,
                                           .next_hop = flow_of(PHONE),
                                           .verdict = VERDICT_FORWARDED},
                       replaced(request, "Via:", via));
        forks[i] = channel_expect_submit(API_OP_SEND, NULL);
    }
}

static void answer(unsigned fork, unsigned status, const char *headers)
{
    divert(response_to(forks[fork], status, text("fork%u", fork), headers, NULL));
}

Test(transactions, pass_on_the_best_failure_once_all_have_failed)
{
    static const unsigned cases[][3] = {
        {486, 302, 302}, {404, 603, 603}, {500, 480, 480}, {404, 415, 415}, {503, 503, 500}};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        fork_request("MESSAGE");
        answer(0, cases[i][0], NULL);
        channel_expect_nothing();
        answer(1, cases[i][1], NULL);
        expect_response(cases[i][2]);
    }
}

Test(transactions, gather_the_challenges_of_all_forks)
{
    fork_request("MESSAGE");
    answer(0, 401, "WWW-Authenticate: Digest realm=\"one\"\r\n");
    answer(1, 401, "WWW-Authenticate: Digest realm=\"two\"\r\n");
    const struct sent *challenge = expect_response(401);
    assert_holds(challenge, "realm=\"one\"");
    assert_holds(challenge, "realm=\"two\"");
}

Test(transactions, absorb_a_retransmission_or_answer_it_again)
{
    fork_request("MESSAGE");
    divert(REQUEST("MESSAGE", .via = TRUNK));
    channel_expect_nothing();
    answer(0, 200, NULL);
    const struct sent *ok = expect_response(200);
    divert(REQUEST("MESSAGE", .via = TRUNK));
    cr_assert_str_eq(expect_response(200)->text, ok->text);
}

Test(transactions, cancel_the_other_fork_after_a_2xx_but_not_before_it_rings)
{
    fork_request("INVITE");
    answer(0, 200, NULL);
    expect_response(200);
    channel_expect_nothing();
    answer(1, 180, NULL);
    expect_request(SIP_CANCEL, forks[1]);
    answer(1, 487, NULL);
    expect_request(SIP_ACK, forks[1]);
    channel_expect_nothing();
}

Test(transactions, answer_a_cancel_and_send_one_on_each_fork)
{
    fork_request("INVITE");
    for (unsigned i = 0; i < 2; i++) {
        answer(i, 180, NULL);
        expect_response(180);
    }
    divert(REQUEST("CANCEL", .via = TRUNK));
    cr_assert_eq(expect_response(200)->msg.method, SIP_CANCEL);
    for (unsigned i = 0; i < 2; i++)
        expect_request(SIP_CANCEL, forks[i]);
    for (unsigned i = 0; i < 2; i++) {
        answer(i, 487, NULL);
        expect_request(SIP_ACK, forks[i]);
    }
    expect_response(487);
}

Test(transactions, give_back_what_is_none_of_theirs)
{
    struct api_submit submit;

    divert(REQUEST("CANCEL", .via = TRUNK));
    channel_expect_submit(API_OP_ARRIVAL, &submit);
    cr_assert(submit.flags & API_STATELESS);
}

Test(transactions, are_refused_past_their_limit)
{
    for (serial = 1; serial <= 9; serial++)
        divert(REQUEST("MESSAGE", .via = TRUNK));
    for (unsigned i = 0; i < 16; i++)
        channel_expect_submit(API_OP_BRANCH, NULL);
    expect_response(503);
    cr_assert_eq(channel.runtime.verdicts[VERDICT_TRANSACTIONS_FULL], 1);
}

Test(transactions, only_bodies_that_wait_make_the_content_store_full)
{
    struct css css = {.store.queued = 1000, .queued_requests = 10};

    transactions->uses.css = &css;
    cr_assert_eq(transactions_full_classes(transactions), 0);
    css.queued_requests = 1000;
    cr_assert_eq(transactions_full_classes(transactions), 1U << API_CLASS_OVERSIZED);
    transactions->uses.css = NULL;
}

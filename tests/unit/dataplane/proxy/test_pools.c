/* Trunks and names as pools: the choice of a server, and what follows a request there. */
#include "tests/unit/support/talk.h"

#define HOP(host) "198.51.100." #host ":5060"
#define NUMBER "sip:0044@example.com"

static const char *plan(const char *servers, const char *route)
{
    return text(
        "domains: [example.com]\nregistrar: {auth: none}\nlimits: {bindings: 99, calls: 99}\n"
        "trunks: [{name: t, probe: 0, servers: [%s]}]\nroutes: [%s]",
        servers,
        route ? route : "{match: example.com, prefix: '00', strip: 2, prepend: '+', trunk: t}");
}

static const char weighted[] =
    "{uri: 'sip:198.51.100.20', weight: 3}, 'sip:198.51.100.21', {uri: 'sip:198.51.100.22', "
    "weight: 0},"
    "{uri: 'sip:198.51.100.23', priority: 2}, {uri: 'sip:203.0.113.1', weight: 9}";

static void start(void)
{
    rig_start((struct rig_config){.workers = 2, .top = plan(weighted, NULL)});
}

TestSuite(pools, .init = start, .fini = finish);

static void set_health(const char *server, enum api_health health)
{
    struct endpoint at = endpoint_at(server);
    struct api_server told = {{at.addr, .port = at.port}, health};

    rig_update(API_HEALTH, &told, sizeof(told));
}

static const char *of_call(const char *method, const char *uri, unsigned number, unsigned cseq)
{
    return REQUEST(method, uri, .call_id = text("call-%u", number), .cseq = cseq);
}

static unsigned host_of(const struct sent *sent)
{
    return sent->first.to.addr.bytes[15];
}

/* How many of 400 new calls go to each of the hosts from 20 on. */
static const unsigned *shares(const char *from, const char *uri)
{
    static unsigned counts[4];
    static unsigned round;

    memset(counts, 0, sizeof(counts));
    round++;
    for (unsigned i = 0; i < 400; i++)
        counts[host_of(forwarded(from, of_call("INVITE", uri, i, round))) - 20]++;
    return counts;
}

Test(pools, share_by_weight_among_the_best_that_are_up_and_have_a_route)
{
    const unsigned *got = shares(PHONE, NUMBER);
    cr_assert(got[0] > 270 && got[0] < 330 && got[0] + got[1] == 400, "%u and %u", got[0], got[1]);
    set_health(HOP(20), API_SERVER_SILENT);
    cr_assert_eq(shares(PHONE, NUMBER)[1], 400);
    set_health(HOP(21), API_SERVER_SILENT);
    cr_assert_eq(shares(PHONE, NUMBER)[2], 400);
    set_health(HOP(22), API_SERVER_SILENT);
    cr_assert_eq(shares(PHONE, NUMBER)[3], 400);
    set_health(HOP(23), API_SERVER_SILENT);
    got = shares(PHONE, NUMBER);
    cr_assert(got[0] && got[1] && got[3]);
}

Test(pools, move_no_call_but_those_of_the_server_that_is_lost)
{
    unsigned before[200];

    rig_reload((struct rig_config){
        .top = plan("'sip:198.51.100.20', 'sip:198.51.100.21', 'sip:198.51.100.22'", NULL)});
    for (unsigned i = 0; i < ARRAY_SIZE(before); i++)
        before[i] = host_of(forwarded(PHONE, of_call("INVITE", NUMBER, i, 1)));
    set_health(HOP(21), API_SERVER_SILENT);
    for (unsigned i = 0; i < ARRAY_SIZE(before); i++) {
        unsigned now = host_of(forwarded(PHONE, of_call("INVITE", NUMBER, i, 2)));
        cr_assert(now != 21 && (now == before[i] || before[i] == 21));
    }
}

static void assert_all_follow(const char *from, const char *uri, const struct sent *const *first,
                              unsigned count)
{
    static const char *const methods[] = {"INVITE", "CANCEL", "ACK"};

    for (unsigned i = 0; i < count; i++) {
        for (size_t k = 0; k < ARRAY_SIZE(methods); k++) {
            const struct sent *again = forwarded(from, of_call(methods[k], uri, i, 1));
            cr_assert_eq(host_of(again), host_of(first[i]));
            cr_assert(str_eq(again->msg.via.text, first[i]->msg.via.text) &&
                          str_eq(again->msg.uri.text, first[i]->msg.uri.text),
                      "%s", again->text);
        }
    }
}

Test(pools, keep_a_transaction_with_its_server_whatever_changes)
{
    static const char *const routes[] = {
        NULL, "{match: example.com, prefix: '004', prepend: '9', to: 'sip:198.51.100.31'}", ""};
    const struct sent *first[50];

    for (unsigned i = 0; i < ARRAY_SIZE(first); i++)
        first[i] = forwarded(PHONE, of_call("INVITE", NUMBER, i, 1));
    set_health(HOP(20), API_SERVER_SILENT);
    assert_all_follow(PHONE, NUMBER, first, ARRAY_SIZE(first));
    for (size_t i = 0; i < ARRAY_SIZE(routes); i++) {
        rig_reload((struct rig_config){.top = plan("'sip:198.51.100.30'", routes[i])});
        assert_all_follow(PHONE, NUMBER, first, ARRAY_SIZE(first));
    }
    /* Only that request, from that sender, and only for as long as it can be retransmitted. */
    refused(PHONE, of_call("INVITE", "sip:00900@example.com", 0, 1), VERDICT_NOT_FOUND, 404);
    refused("192.0.2.11:5060", of_call("INVITE", NUMBER, 0, 1), VERDICT_NOT_FOUND, 404);
    refused(PHONE, of_call("MESSAGE", NUMBER, 0, 1), VERDICT_NOT_FOUND, 404);
    pass_seconds(100);
    refused(PHONE, of_call("INVITE", NUMBER, 0, 1), VERDICT_NOT_FOUND, 404);
    cr_assert_eq(host_of(forwarded(PHONE, of_call("CANCEL", NUMBER, 0, 1))), host_of(first[0]));
}

Test(pools, keep_a_cancel_with_its_invite_when_a_stranger_has_lost_the_route)
{
    rig_reload(
        (struct rig_config){.top = plan(weighted, "{match: b.example, to: 'sip:198.51.100.10'}")});
    const struct sent *first = forwarded(PHONE, of_call("INVITE", BOB, 0, 1));
    rig_reload((struct rig_config){.top = plan(weighted, "")});
    assert_all_follow(PHONE, BOB, &first, 1);
    refused(PHONE, of_call("INVITE", BOB, 1, 1), VERDICT_FORBIDDEN, 403);
}

static struct api_member member_at(const char *server, uint32_t weight)
{
    return (struct api_member){{endpoint_at(server).addr, .port = SIP_PORT}, .weight = weight};
}

Test(pools, are_made_of_a_name_too_in_whichever_order_it_lists_them)
{
    const char *uri = "sip:bob@pool.example";
    const struct sent *first[50];

    rig_name("pool.example", (struct api_member[]){member_at(HOP(20), 0), member_at(HOP(21), 0)},
             2);
    for (unsigned i = 0; i < ARRAY_SIZE(first); i++)
        first[i] = forwarded(TRUNK, of_call("INVITE", uri, i, 1));
    rig_name("pool.example", (struct api_member[]){member_at(HOP(21), 0), member_at(HOP(20), 0)},
             2);
    for (unsigned i = 0; i < ARRAY_SIZE(first); i++)
        cr_assert_eq(host_of(forwarded(TRUNK, of_call("INVITE", uri, i, 9))), host_of(first[i]));
    rig_name("pool.example", NULL, 0);
    assert_all_follow(TRUNK, uri, first, ARRAY_SIZE(first));
    refused(TRUNK, of_call("INVITE", uri, 99, 1), VERDICT_UNRESOLVED, 503);
}

static void note_news(void *last, const struct api_server *news)
{
    *(int *)last = news->health;
}

/* -1 for none. */
static int news_after(unsigned seconds)
{
    int last = -1;

    pass_seconds(seconds);
    servers_report(&rig.shared.tables->servers, rig.now, note_news, &last);
    return last;
}

Test(pools, learn_of_a_server_from_its_responses_or_their_lack)
{
    rig_reload((struct rig_config){
        .top = plan("'sip:198.51.100.20', {uri: 'sip:198.51.100.21', priority: 2}", NULL)});
    const struct sent *invite = NULL;

    for (int i = 0; i < 3; i++)
        invite = forwarded(PHONE, of_call("INVITE", NUMBER, 0, 1));
    cr_assert_eq(news_after(1), -1);
    /* From another address, as a server with several may answer. */
    exchange(HOP(99), response_to(invite, 100, NULL, "", ""), VERDICT_RESPONSE_FORWARDED);
    cr_assert_eq(news_after(5), -1);
    for (unsigned i = 1; i <= 3; i++) {
        cr_assert_eq(news_after(0), -1);
        invite = forwarded(PHONE, of_call("INVITE", NUMBER, i, 1));
        answered(invite, 100, NULL, "");
        answered(invite, 503, "x", "");
    }
    cr_assert_eq(news_after(0), API_SERVER_REFUSES);
    for (int i = 0; i < 3; i++)
        invite = forwarded(PHONE, of_call("INVITE", NUMBER, 4, 1));
    cr_assert_eq(news_after(3), API_SERVER_SILENT);
    set_health(HOP(20), API_SERVER_SILENT);
    answered(invite, 486, "x", "");
    cr_assert_eq(news_after(0), API_SERVER_ANSWERS);
}

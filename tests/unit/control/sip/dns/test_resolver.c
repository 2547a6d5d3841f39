/* RFC 3263, against a name server that runs on the test's own loop. */
#include <arpa/nameser.h>
#include <netinet/in.h>
#include <unistd.h>

#include "control/sip/dns/resolver.h"
#include "tests/unit/support/channel.h"

/* Names are as on the wire. An SRV record has a priority, a weight and a port first. */
static const struct {
    const char *name;
    unsigned type;
    struct str data;
} zone[] = {
    {"\3one\4test", ns_t_a, {"\306\63\144\1", 4}},
    {"\3two\4test", ns_t_a, {"\306\63\144\2", 4}},
    {"\4_sip\4_tcp\4pool\4test", ns_t_srv, {"\0\24\0\0\23\330\3two\4test", 16}},
    {"\4_sip\4_tcp\4pool\4test", ns_t_srv, {"\0\12\0\0\23\316\3one\4test", 16}},
};

static struct event *server;
static struct resolver *resolver;

static void on_query(evutil_socket_t fd, short what, void *unused)
{
    char query[NS_PACKETSZ] = "";
    struct sockaddr_in from;
    socklen_t size = sizeof(from);

    (void)what;
    (void)unused;
    cr_assert_gt(recvfrom(fd, query, sizeof(query) - 1, 0, (struct sockaddr *)&from, &size),
                 NS_HFIXEDSZ);
    const char *name = query + NS_HFIXEDSZ;
    const char *type = name + strlen(name) + 2;
    g_autoptr(GString) reply = text_copy(str_range(query, type + 3));
    reply->str[2] |= (char)0x80;
    reply->str[11] = 0;
    for (size_t i = 0; i < ARRAY_SIZE(zone); i++) {
        const char head[] = {(char)0xc0, NS_HFIXEDSZ, 0, *type, 0, ns_c_in,
                             0,          0,           0, 60,    0, (char)zone[i].data.len};
        if (strcmp(zone[i].name, name) != 0 || zone[i].type != (unsigned)*type)
            continue;
        append(reply, (struct str){head, sizeof(head)});
        append(reply, zone[i].data);
        reply->str[7]++;
    }
    sendto(fd, reply->str, reply->len, 0, (struct sockaddr *)&from, size);
}

static void start(void)
{
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof(address);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    char *error = NULL;

    cr_assert(bind(fd, (struct sockaddr *)&address, size) == 0 &&
              getsockname(fd, (struct sockaddr *)&address, &size) == 0);
    channel_start(text("dns: {servers: ['127.0.0.1:%u']}", ntohs(address.sin_port)));
    server = event_new(channel.runtime.base, fd, EV_READ | EV_PERSIST, on_query, NULL);
    event_add(server, NULL);
    resolver = resolver_new(&channel.runtime, channel.link, &error);
    cr_assert_null(error);
}

static void end(void)
{
    int fd = event_get_fd(server);

    resolver_free(resolver);
    event_free(server);
    close(fd);
    channel_finish();
}

TestSuite(resolver, .init = start, .fini = end);

static void divert(struct api_name question)
{
    channel_report(API_DIVERT,
                   (struct api_report){
                       .source = flow_of(PHONE), .verdict = VERDICT_TO_RESOLVER, .name = question},
                   REQUEST());
}

static void assert_member(const struct api_member *member, const char *peer,
                          enum sip_transport transport)
{
    struct sip_flow wanted = flow_of(peer);

    wanted.transport = transport;
    cr_assert(sip_same_peer(&member->flow, &wanted));
}

static const struct api_name *expect_name(const char *peer, enum sip_transport transport)
{
    const struct api_name *told = channel_expect(API_NAME)->data;

    assert_member((const struct api_member *)(told + 1), peer, transport);
    return told;
}

static void expect_given_back(void)
{
    struct api_submit submit;

    cr_assert_str_eq(channel_expect_submit(API_OP_ARRIVAL, &submit)->text, REQUEST());
    cr_assert(submit.flags & API_RESOLVED);
}

Test(resolver, tells_a_name_once_before_it_gives_back_all_that_waited)
{
    const struct api_name question = {"one.test", 5080, SIP_TRANSPORT_UNSTATED};
    ticks_t asked = ticks_now();

    divert(question);
    divert(question);
    ticks_t expires = expect_name("198.51.100.1:5080", SIP_UDP)->expires;
    cr_assert(expires >= ticks_after(asked, 60) && expires <= ticks_after(ticks_now(), 60));
    expect_given_back();
    expect_given_back();
    channel_expect_nothing();
}

Test(resolver, takes_the_host_itself_where_it_has_no_srv_record)
{
    divert((struct api_name){"two.test", 0, SIP_TLS});
    expect_name("198.51.100.2:5061", SIP_TLS);
    expect_given_back();
}

Test(resolver, tells_all_the_servers_by_priority)
{
    divert((struct api_name){"pool.test", 0, SIP_TRANSPORT_UNSTATED});
    const struct api_member *members =
        (const struct api_member *)(expect_name("198.51.100.1:5070", SIP_TCP) + 1);
    assert_member(&members[1], "198.51.100.2:5080", SIP_TCP);
    cr_assert(members[0].priority == 10 && members[1].priority == 20);
    expect_given_back();
}

Test(resolver, tells_that_a_name_leads_nowhere)
{
    divert((struct api_name){"none.test", 0, SIP_TRANSPORT_UNSTATED});
    cr_assert_eq(channel_expect(API_NAME)->size, sizeof(struct api_name));
    expect_given_back();
}

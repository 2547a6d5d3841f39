/* The torture messages of RFC 4475 and RFC 5118, against the table that comes with them. */
#include "tests/unit/support/talk.h"

static const char *folder(void)
{
    return getenv("SIPWEIR_CONFORMANCE") ? getenv("SIPWEIR_CONFORMANCE")
                                         : SOURCE_ROOT "/../shared/conformance";
}

/* Every host has a route, and the two that Route headers name have addresses. */
static void start(void)
{
    if (!g_file_test(folder(), G_FILE_TEST_IS_DIR))
        cr_skip_test("the messages are not in %s", folder());
    rig_start((struct rig_config){
        .core = "mtu: 9000",
        .top = "limits: {bindings: 1, calls: 1}\nroutes: [{match: '*', to: 'sip:198.51.100.11'}]"});
    rig_name("services.example.com", &(struct api_member){{endpoint_at(TRUNK).addr, .port = 5060}},
             1);
}

static void check(const char *set, const char *name, const char *expected)
{
    g_autofree char *bytes = NULL;
    gsize len;
    struct sip_msg msg;

    cr_assert(g_file_get_contents(
        text("%s/%s/%s%s", folder(), set, name, strchr(name, '.') ? "" : ".dat"), &bytes, &len,
        NULL));
    /* No node sends to a loopback address, so the one message that names it gets another. */
    char *loopback = memmem(bytes, len, "<sip:127.0.0.1:5080>", 20);
    if (loopback)
        memcpy(loopback, "<sip:192.0.2.9:5080>", 20);
    send_bytes(TRUNK, (struct str){bytes, len});
    const struct sent *sent = take();
    const char *got = !sent                  ? "drop"
                      : sent->msg.is_request ? "forward"
                                             : text("%u", sent->msg.status);

    /* A response that is well formed is dropped all the same, since its Via is not ours. */
    if (sip_parse((struct str){bytes, len}, &msg) == SIP_WELL_FORMED && !msg.is_request &&
        !strcmp(expected, "forward"))
        expected = "drop";
    cr_expect(strstr(strcmp(expected, "either") == 0 ? "forward 400" : expected, got),
              "%s: %s, not %s", name, got, expected);
    if (sent && sent->msg.is_request)
        cr_expect(!sent->msg.fault && str_eq(sent->msg.body, msg.body) &&
                      !sent->text[sent->msg.text.len],
                  "%s was changed", name);
}

static void check_set(const char *set, unsigned count)
{
    g_autofree char *table = NULL;
    unsigned checked = 0;

    cr_assert(g_file_get_contents(text("%s/%s/expected.tsv", folder(), set), &table, NULL, NULL));
    g_auto(GStrv) lines = g_strsplit(g_strchomp(table), "\n", 0);
    for (char **line = lines + 1; *line; line++, checked++) {
        g_auto(GStrv) cells = g_strsplit(*line, "\t", 0);
        check(set, cells[0], cells[3]);
    }
    cr_assert_eq(checked, count);
}

Test(conformance, rfc_4475, .init = start, .fini = finish)
{
    check_set("rfc4475", 49);
}

Test(conformance, rfc_5118, .init = start, .fini = finish)
{
    check_set("rfc5118", 12);
}

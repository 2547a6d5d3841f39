/* The configuration reader. */
#include <criterion/criterion.h>

#include "control/base/text.h"
#include "control/config/schema.h"
#include "dataplane/api/verdict.h"
#include "tests/unit/support/config_text.h"

#define BASE "interfaces:\n  - name: a\n    device: eth0\n"
#define TRUNK BASE "trunks:\n- {name: t, servers: 'sip:h', sources: 10.0.0.0/8}\n"

static char *error;

static struct config *load(struct str bytes)
{
    g_clear_pointer(&error, g_free);
    return config_of_text(bytes, &error);
}

Test(config, errors_name_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"", ":1: the file is empty"},
        {"domains: [a]\n", ":1: interfaces is missing"},
        {"interfaces: []\n", ":1: interfaces must not be empty"},
        {"interfaces:\n  name: a\n", ":2: interfaces must be a list"},
        {BASE "    max_size: 5\n",
         ":4: unknown key \"max_size\" in interfaces; did you mean \"max-size\"?"},
        {BASE "    device: eth1\n", ":4: device is repeated; it is also on line 3"},
        {BASE "\tmtu: 1500\n", ":4: a tab indents this line"},
        {BASE "    mtu: 100\n", ":4: mtu must be from 576 to 9216"},
        {BASE "    mtu: 1.500\n", ":4: mtu must be a number of bytes"},
        {BASE "    mtu:\n", ":4: mtu has no value"},
        {BASE "    trusted: maybe\n", ":4: trusted must be true or false"},
        {BASE "    addresses: [192.0.2.1]\n",
         ":4: addresses must be a unicast address with its prefix length"},
        {BASE "    gateways: 192.0.2.9\n", ":4: 192.0.2.9 is on no subnet of interface a"},
        {BASE "    oversize: [zip]\n", ":4: oversize must be compact, tcp, indirect or fragment"},
        {BASE "    tunnel: t\n", ":4: tunnel \"t\" is not among"},
        {BASE "  - name: b\n    device: eth0\n", ":5: device eth0 is also on line 3"},
        {BASE "bonds:\n- {name: eth0, members: [eth1]}\n", ":5: members must be a PCI address"},
        {BASE "bonds:\n- {name: eth0, members: ['3b:20.0']}\n",
         ":5: members must be a PCI address"},
        {BASE "bonds:\n- {name: eth0, members: []}\n", ":5: members must not be empty"},
        {BASE "bonds:\n- {name: eth0, mode: 4, members: '3b:00.0'}\n",
         ":5: mode must be active-backup or lacp"},
        {BASE "bonds:\n- {name: eth0, members: ['3B:0.1', '0000:3b:00.1']}\n",
         ":5: member 0000:3b:00.1 is also on line 5"},
        {BASE "bonds:\n- {name: b, members: '3b:00.0'}\n", ":5: bond b is no interface's device"},
        {BASE "  - {name: b, device: '3b:00.0,x=1'}\nbonds:\n- {name: eth0, members: '3b:00.0'}\n",
         ":4: 0000:3b:00.0 is a member of eth0"},
        {BASE "  - {name: b, device: '3b:00.0'}\n  - {name: c, device: '0000:3B:00.0'}\n",
         ":5: device 0000:3b:00.0 is also on line 4"},
        {BASE "routes:\n  - match: *.b\n", ":5: did not find expected alphabetic or numeric "
                                           "character; a value that starts with * needs"},
        {BASE "routes:\n  - {match: b, to: \"sip:h\\r\\nVia: x\"}\n", ":5: to must be a SIP URI"},
        {BASE "tunnels:\n  - {name: t, capacity: 10 MB/s}\n",
         ":5: capacity must be a rate in kbit/s"},
        {BASE "routes:\n- {match: b, trunk: x}\n", ":5: trunk \"x\" is not among `trunks`"},
        {BASE "routes:\n- {match: b}\n", ":5: to is missing from this route"},
        {TRUNK "routes:\n- {match: b, trunk: t, to: 'sip:h'}\n",
         ":7: a route takes `to` or `trunk`"},
        {TRUNK "routes:\n- {match: b, prefix: 1-2, from: t, trunk: t}\n- {match: B, prefix: 12, "
               "from: t, to: 'sip:h'}\n",
         ":8: a route for b with prefix 12 from t is also on line 7"},
        {TRUNK "- {name: u, servers: [{uri: 'sip:h', weight: 0}]}\n",
         ":6: every server of trunk u has weight 0"},
        {TRUNK "- {name: u, servers: []}\n", ":6: servers must not be empty"},
        {TRUNK "- {name: u, servers: [198.51.100.1]}\n", ":6: uri must be a SIP URI"},
        {TRUNK "- {name: a, servers: 'sip:h'}\n", ":6: the name a is also on line 2"},
        {TRUNK "- {name: u, servers: 'sip:h', probe: 5ms}\n", ":6: probe must be at least 100 ms"},
        {TRUNK "- {name: u, servers: 'sip:h', sources: 10.9.9.9/8}\n",
         ":6: the source 10.0.0.0/8 is also on line 5"},
        {TRUNK "- {name: u, servers: ['sip:10.0.0.1', 'sip:10.0.0.1:5060;transport=UDP']}\n",
         ":6: server 10.0.0.1:5060/UDP of trunk u is also on line 6"},
        {TRUNK "- {name: u, servers: 'sip:h'}\n- {name: v, servers: 'sip:H', trusted: true}\n",
         ":7: sip:H is also a server on line 6, and only one"},
        {TRUNK "- {name: u, servers: 'sip:0.0.0.0'}\n",
         ":6: sip:0.0.0.0 has no address that a server"},
        {BASE "    advertise: 999.1.1.1\n", ":4: advertise must be a name or a unicast address"},
        {BASE "    advertise: sip:edge.example\n",
         ":4: advertise must be a name or a unicast address"},
        {BASE "routes-file: /nowhere.csv\n", ":4: cannot read /nowhere.csv: No such file"},
        {BASE "css:\n  listen: 0.0.0.0:80\n", ":5: css needs a url"},
        {"run-dir:\xc2\xa0/run\n" BASE, ":1: this line has a no-break space"},
        {BASE "---\ndomains: []\n", ":4: a second YAML document"},
        {BASE "# caf\xe9\n", ":4: "},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        cr_assert_null(load(str_of(cases[i][0])), "%s", cases[i][0]);
        cr_expect(strstr(error, cases[i][1]), "%s", error);
    }
}

Test(config, is_the_same_however_it_was_saved)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32"};
    const char *file = "interfaces:\r\n  - name: a\r\n    device: eth0 \r\n    mtu: 1400 "
                       "bytes\r\ndomains: Example.COM\r\n"
                       "tunnels: [{name: t, capacity: 2.5 Mbit/s}]\r\ncss:\r\n# caf\xc3\xa9\r\n";

    for (size_t i = 0; i < ARRAY_SIZE(encodings); i++) {
        gsize len;
        g_autofree char *marked = g_strconcat(i ? "" : "\xef\xbb\xbf", file, NULL);
        g_autofree char *bytes = g_convert(marked, -1, encodings[i], "UTF-8", NULL, &len, NULL);
        struct config *config = load((struct str){bytes, len});
        cr_assert_not_null(config, "%s: %s", encodings[i], error);
        cr_assert(INTERFACE(config, 0)->mtu == 1400 && config_serves(config, "example.com") &&
                  config->css.expiry == 3600);
        cr_assert_eq(ITEM(config->tunnels, struct config_tunnel, 0)->capacity, 2500);
        config_free(config);
    }
}

static char *page(const char *name)
{
    g_autofree char *path = g_build_filename(SOURCE_ROOT, name, NULL);
    char *text = NULL;

    cr_assert(g_file_get_contents(path, &text, NULL, NULL), "%s", path);
    return text;
}

/* NOLINTNEXTLINE(misc-no-recursion): the depth is the schema's */
static void expect_documented(const char *text, const struct field *map)
{
    for (const struct field *field = map->fields; field && field->key; field++) {
        g_autofree char *quoted = g_strdup_printf("`%s`", field->key);
        cr_expect(strstr(text, quoted), "%s is not in the docs", quoted);
        expect_documented(text, field->item ? field->item : field);
    }
}

Test(docs, have_every_key_and_an_example_that_loads)
{
    g_autofree char *text = page("docs/configuration.md");
    const char *example = strstr(text, "```yaml\n") + strlen("```yaml\n");

    expect_documented(text, &config_schema);
    struct config *config = load(str_range(example, strstr(example, "```")));
    cr_assert_not_null(config, "%s", error);
    config_free(config);
}

Test(docs, have_every_verdict_as_it_is_declared)
{
    g_autofree char *text = page("docs/verdicts.md");

    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++) {
        g_autofree char *status = verdicts[verdict].status
                                      ? g_strdup_printf("%u ", verdicts[verdict].status)
                                      : g_strdup("");
        g_autofree char *row = g_strdup_printf("| `%s` | %s| %s |\n", verdicts[verdict].name,
                                               status, verdicts[verdict].meaning);
        cr_expect(strstr(text, row), "docs/verdicts.md needs the row\n%s", row);
    }
}

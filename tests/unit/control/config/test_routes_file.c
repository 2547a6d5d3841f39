/* Routes from CSV, as spreadsheets save it. */
#include <criterion/criterion.h>
#include <glib/gstdio.h>

#include "control/base/text.h"
#include "control/config/config.h"

static char *error;

static struct config *load(struct str table)
{
    static const char yaml[] = "interfaces: [{name: a, device: eth0}]\nroutes-file: routes.csv\n"
                               "trunks: [{name: t, servers: 'sip:h'}]\n"
                               "routes: [{match: b, prefix: 9, trunk: t}]\n";
    g_autofree char *dir = g_dir_make_tmp(NULL, NULL);
    g_autofree char *file = g_build_filename(dir, "sipweir.yaml", NULL);
    g_autofree char *csv = g_build_filename(dir, "routes.csv", NULL);

    g_file_set_contents_full(file, yaml, -1, G_FILE_SET_CONTENTS_NONE, 0600, NULL);
    g_file_set_contents_full(csv, table.p, (gssize)table.len, G_FILE_SET_CONTENTS_NONE, 0600, NULL);
    g_clear_pointer(&error, g_free);
    struct config *config = config_load(file, &error);
    g_unlink(file);
    g_unlink(csv);
    g_rmdir(dir);
    return config;
}

static void assert_usual(struct str table)
{
    struct config *config = load(table);

    cr_assert(config && config->routes->len == 3, "%s: %s", table.p, error);
    const struct config_route *first = ITEM(config->routes, struct config_route, 1);
    const struct config_route *second = first + 1;
    cr_assert_str_eq(first->prefix.text, "0044");
    cr_assert_str_eq(first->prepend.text, "+");
    cr_assert(first->strip == 2 && !first->open && !first->to.text && !first->egress.oversize);
    cr_assert_str_eq(second->to.text, "sip:h;transport=tcp");
    cr_assert(second->open && !second->prepend.text && second->egress.oversize->len == 2);
    config_free(config);
}

Test(routes_file, is_the_same_however_it_was_saved)
{
    static const char *const tables[] = {
        "match,prefix,strip,prepend,trunk,to,open,oversize\nb,0044,2,+,t\nb,112,,,,sip:h;transport="
        "tcp,true,compact tcp",
        "\xef\xbb\xbfsep=;\r\nOur "
        "rates;;;\r\n\r\nMatch;Prefix;Strip;Prepend;Trunk;To;Open;Oversize;Comment;;\r\n"
        "b;'0044;2;'+;t;;FALSE;;\"caf\xe9;\r\n\"\"UK\"\"\";;\r\n;;;;\r\n"
        "b;112;;;;\"sip:h;transport=tcp\";TRUE;compact, tcp;\r\n\r\n",
        "# rate\tprefix\tMATCH\tstrip\tprepend\ttrunk\tto\topen\toversize\r0.1\t=\"0044\"\t "
        "b\xc2\xa0\t2\t+\tt\r"
        "# emergency\r\t112\tb\t\t\t\tsip:h;transport=tcp\tyes\t[compact, tcp]\r",
        "\"match\",\"prefix\",\"strip\",\"prepend\",\"trunk\",\"to\",\"open\",\"oversize\",\"Max "
        "Size\"\n"
        "\"b\",\"=\"\"0044\"\"\",\"2\",\"+\",\"t\",\"\",\"\",\"\"\nb, 112, , , , "
        "sip:h;transport=tcp, on, \"compact,tcp\"\n",
    };
    gsize len;

    for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
        assert_usual(str_of(tables[i]));
    g_autofree char *wide = g_convert(tables[2], -1, "UTF-16", "UTF-8", NULL, &len, NULL);
    assert_usual((struct str){wide, len});
}

Test(routes_file, errors_name_its_own_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"", "routes.csv:1: a row at the top must name the columns"},
        {"b,1,t\n", "routes.csv:1: a row at the top must name the columns"},
        {"PK\3\4", "routes.csv:1: this is a workbook"},
        {"b,1,t\nmatch,prefix,trunk\n", "routes.csv:1: this row comes before"},
        {"match,code,trunk\nb,1,t\n", "routes.csv:1: unknown column \"code\""},
        {"match,trunk,trunk\n", "routes.csv:1: there are two columns \"trunk\""},
        {"match,,trunk\nb,1,t\n", "routes.csv:2: a cell of this row is under no heading"},
        {"match;to\nb;sip:h;transport=tcp\n",
         "routes.csv:2: a cell of this row is under no heading"},
        {"match,prefix,trunk\n\nb,4.4E+11,t\n", "routes.csv:3: prefix is \"4.4E+11\", which"},
        {"match,prefix,trunk\nb,44.0,t\n", "routes.csv:2: prefix is \"44.0\", which"},
        {"match,prefix,trunk\n,1,t\n", "routes.csv:2: match is missing"},
        {"match,trunk,note\nb,t,\"two\nlines\"\nc,x\n", "routes.csv:4: trunk \"x\" is not among"},
        {"match,trunk,note\nb,t,\"open\nc,t\n", "routes.csv:2: a quotation mark opens"},
        {"match,prefix,strip,trunk\nb,1,2,t\n", "routes.csv:2: strip is 2, which is longer"},
        {"match,prefix,trunk\nb,1,t\nb,1,t\n",
         "routes.csv:3: a route for b with prefix 1 is also on line 2"},
        {"match,prefix,trunk\nb,9,t\n",
         "routes.csv:2: a route for b with prefix 9 is also on line 4 of /"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        cr_assert_null(load(str_of(cases[i][0])), "%s", cases[i][0]);
        cr_expect(strstr(error, cases[i][1]), "%s", error);
    }
}

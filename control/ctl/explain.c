#include "control/ctl/explain.h"

#include <glib.h>

#include "control/ctl/show.h"
#include "control/ctl/table.h"

static bool has(json_t *object, const char *key)
{
    return json_is_string(json_object_get(object, key));
}

static void print_if_known(const char *before, json_t *object, const char *key, const char *after)
{
    if (has(object, key))
        printf("%s%s%s", before, text(object, key), after);
}

static bool print_refusal(void *count, json_t *row)
{
    printf("%s%s  %s, ", (*(size_t *)count)++ ? "\n" : "", text(row, "time"), text(row, "verdict"));
    if (number(row, "status"))
        printf("answered %lld", number(row, "status"));
    else
        fputs("dropped", stdout);
    print_if_known(", from ", row, "source", "");
    print_if_known(" over ", row, "transport", "");
    print_if_known(" on ", row, "interface", "");
    print_if_known("\n  ", row, "line", "");
    if (g_str_has_prefix(text(row, "line"), "SIP/"))
        print_if_known(" (to ", row, "method", ")");
    print_if_known("\n  Call-ID ", row, "call_id", "");
    print_if_known(has(row, "call_id") ? ", From " : "\n  From ", row, "from", "");
    printf("\n  %s.\n", text(row, "reason"));
    return !ferror(stdout);
}

int refusals_run(const struct call *call)
{
    bool filtered =
        json_object_get(call->request, "match") || json_object_get(call->request, "where");
    size_t count = 0;

    if (call->json)
        return call_list(call);
    json_auto_t *result = call_ask(call, print_refusal, &count);
    if (result && !count)
        puts(filtered ? "Nothing matches." : "Nothing has been refused or dropped.");
    return !result;
}

static void show_branch(json_t *branch)
{
    if (has(branch, "next_hop")) {
        printf("%-9s %s over %s", json_is_true(json_object_get(branch, "spare")) ? "or else" : "to",
               text(branch, "next_hop"), text(branch, "transport"));
        print_if_known(", by interface ", branch, "interface", "");
        putchar('\n');
    }
    if (json_is_true(json_object_get(branch, "sent")))
        printf("  as      %s\n", text(branch, "uri"));
    if (number(branch, "limit")) {
        printf("  size    %lld bytes; the limit is %lld", number(branch, "size"),
               number(branch, "limit"));
        print_if_known(", from ", branch, "limit_from", "");
        putchar('\n');
    }
    print_if_known("  remedy  ", branch, "remedy", "\n");
    print_if_known("  refused ", branch, "reason", ".\n");
}

void show_route(json_t *result)
{
    json_t *branch;
    size_t i;

    printf("verdict   %s", text(result, "verdict"));
    if (number(result, "status"))
        printf(", answered %lld", number(result, "status"));
    if (json_is_true(json_object_get(result, "challenged")))
        fputs(", if the sender is a user of this node and answers the 407", stdout);
    putchar('\n');
    print_if_known("rule      ", result, "rule", "\n");
    json_array_foreach(json_object_get(result, "branches"), i, branch)
        show_branch(branch);
}

static json_t *hop_row(json_t *hop)
{
    int depth = (int)number(hop, "depth");
    json_int_t status = number(hop, "status");

    return json_pack(
        "{sosOsOsoso?}", "hop",
        json_sprintf("%*s%s%s", depth ? 3 * depth - 3 : 0, "", depth ? "`- " : "",
                     has(hop, "node") ? text(hop, "node") : "?"),
        "bytes", json_object_get(hop, "size"), "request_uri", json_object_get(hop, "uri"), "result",
        !status ? json_string("forwarded")
        : json_is_true(json_object_get(hop, "answered"))
            ? json_sprintf("%lld %s", status, text(hop, "reason"))
            : json_sprintf("relayed %lld", status),
        "sent_on",
        has(hop, "next_hop") ? json_sprintf("%lld bytes to %s over %s", number(hop, "sent_size"),
                                            text(hop, "next_hop"), text(hop, "transport"))
                             : NULL);
}

void show_hops(json_t *hops)
{
    json_auto_t *rows = json_array();
    json_t *hop;
    size_t i;

    json_array_foreach(hops, i, hop)
        json_array_append_new(rows, hop_row(hop));
    table_print((const char *const[]){"hop", "bytes", "request_uri", "result", "sent_on", NULL},
                rows, NULL);
    putchar('\n');
}

void show_trace(json_t *result)
{
    show_hops(json_object_get(result, "hops"));
    printf("%lld %s", number(result, "status"), text(result, "reason"));
    print_if_known(", from ", result, "answered_by",
                   json_is_true(json_object_get(result, "or_beyond")) ? " or a hop beyond it" : "");
    print_if_known(" (", result, "server", ")");
    print_if_known(": ", result, "warning", "");
    putchar('\n');
}

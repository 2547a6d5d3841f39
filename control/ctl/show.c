#include "control/ctl/show.h"

#include "control/ctl/explain.h"
#include "control/ctl/table.h"
#include "dataplane/api/verdict.h"

bool is_not_serving(json_t *result)
{
    return json_is_false(json_object_get(result, "serving"));
}

void show_status(json_t *result)
{
    json_t *control = json_object_get(result, "control");
    json_t *dataplane = json_object_get(result, "dataplane");
    json_t *device;
    size_t i;

    printf("sipweir %s is %sserving\n", text(control, "version"),
           is_not_serving(result) ? "not " : "");
    json_array_foreach(json_object_get(result, "links_down"), i, device)
        printf("link down  %s\n", json_string_value(device));
    printf("control    pid %lld, %lld connections, %lld transactions\n"
           "dataplane  pid %lld, %s, %lld calls\n",
           number(control, "pid"), number(control, "connections"), number(control, "transactions"),
           number(dataplane, "pid"), text(dataplane, "vector"), number(dataplane, "calls"));
    if (json_is_string(json_object_get(result, "role")))
        printf("role       %s\n", text(result, "role"));
    if (json_is_string(json_object_get(result, "redis")))
        printf("redis      %s\n", text(result, "redis"));
}

void show_stats(json_t *result)
{
    struct table *table = table_new((const char *const[]){"verdict", "count", "meaning", NULL});

    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++) {
        json_int_t count = number(json_object_get(result, "verdicts"), verdicts[verdict].name);
        json_auto_t *row = json_pack("{sssIss}", "verdict", verdicts[verdict].name, "count", count,
                                     "meaning", verdicts[verdict].meaning);
        if (count)
            table_add(table, row);
    }
    table_end(table, "No traffic yet.");
    if (number(result, "scanned_generally"))
        printf("\nDatagrams of no usual shape, which took the slower general scanner: %lld\n",
               number(result, "scanned_generally"));
}

void show_added(json_t *result)
{
    printf("Set the password of %s.\n", text(result, "user"));
}

void show_removed(json_t *result)
{
    printf("Removed %s and that user's bindings.\n", text(result, "user"));
}

void show_tunnel(json_t *result)
{
    if (strcmp(text(result, "state"), "removed") == 0)
        printf("Removed tunnel %s.\n", text(result, "name"));
    else
        printf("Tunnel %s is %s, with %lld kbit/s.\n", text(result, "name"), text(result, "state"),
               number(result, "capacity"));
}

void show_server(json_t *result)
{
    printf("Server %s of trunk %s is %s.\n", text(result, "uri"), text(result, "name"),
           text(result, "state"));
}

bool is_refusal(json_t *result)
{
    return number(result, "status") / 100 != 2;
}

void show_path(json_t *result)
{
    json_t *path = json_object_get(result, "path");

    if (json_object_get(result, "hops"))
        show_hops(json_object_get(result, "hops"));
    printf("%lld %s\ncall-id  %s\n", number(result, "status"), text(result, "reason"),
           text(result, "call_id"));
    for (size_t i = 0; i < json_array_size(path); i++)
        printf("%s  %s\n", i ? "       " : "path   ", json_string_value(json_array_get(path, i)));
}

/* A node's name has no quote and no backslash, so it is safe in quotes. */
void show_graph(json_t *result)
{
    json_t *item;
    size_t i;

    printf("digraph topology {\n  rankdir=LR;\n  \"%s\" [style=bold];\n", text(result, "node"));
    json_array_foreach(json_object_get(result, "tunnels"), i, item)
        printf("  \"%s\" -> \"%s\" [label=\"%lld kbit/s free\"];\n", text(item, "start"),
               text(item, "end"), number(item, "free"));
    json_array_foreach(json_object_get(result, "domains"), i, item)
        printf("  \"%s\" [shape=box];\n  \"%s\" -> \"%s\" [style=dashed, label=\"via %s\"];\n",
               text(item, "domain"), text(item, "core"), text(item, "domain"), text(item, "via"));
    puts("}");
}

void show_topology(json_t *result)
{
    table_print((const char *const[]){"start", "end", "free", "capacity", "latency", "class", NULL},
                json_object_get(result, "tunnels"), "No tunnels are known.");
    putchar('\n');
    table_print((const char *const[]){"domain", "core", "via", "hops", NULL},
                json_object_get(result, "domains"), "No domains are known.");
}

void show_reset(json_t *result)
{
    printf("Reset %s. Its link is %s.\n", text(result, "device"),
           strcmp(text(result, "link"), "up") == 0 ? "up" : "not up yet");
}

void show_reloaded(json_t *result)
{
    json_t *warning;
    size_t i;

    json_array_foreach(json_object_get(result, "warnings"), i, warning)
        fprintf(stderr, "%s\n", json_string_value(warning));
    printf("Reloaded %s.\n", text(result, "file"));
}

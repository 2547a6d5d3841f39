#include "control/cli/commands.h"

#include "control/cli/table.h"
#include "dataplane/api/verdict.h"

#define COLUMNS(...)                 \
    .columns = (const char *const[]) \
    {                                \
        __VA_ARGS__, NULL            \
    }

static json_int_t number(json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static const char *text(json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value ? value : "?";
}

static void show_status(json_t *result)
{
    json_t *control = json_object_get(result, "control");
    json_t *dataplane = json_object_get(result, "dataplane");

    printf("sipweir %s is serving\ncontrol    pid %lld\ndataplane  pid %lld, %s, %lld calls\n",
           text(control, "version"), number(control, "pid"), number(dataplane, "pid"),
           text(dataplane, "vector"), number(dataplane, "calls"));
}

static void show_stats(json_t *result)
{
    struct table *table = table_new((const char *const[]){"verdict", "count", "meaning", NULL});

    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++) {
        json_int_t count = number(json_object_get(result, "verdicts"), verdicts[verdict].name);
        json_t *row = json_pack("{sssIss}", "verdict", verdicts[verdict].name, "count", count,
                                "meaning", verdicts[verdict].meaning);
        if (count)
            table_add(table, row);
        json_decref(row);
    }
    table_end(table, "No traffic yet.");
}

static void show_added(json_t *result)
{
    printf("Set the password of %s.\n", text(result, "user"));
}

static void show_removed(json_t *result)
{
    printf("Removed %s and that user's bindings.\n", text(result, "user"));
}

const struct command commands[] = {
    {"status", .summary = "tell whether traffic is served",
     .details = "Exits 0 only once the workers are serving.", .show = show_status},
    {"stats", .summary = "count what became of each frame and message",
     .details = "The table leaves out the verdicts that have not occurred; the JSON has them all.",
     .show = show_stats},
    {"bindings", .summary = "list the registered contacts",
     .details = "EXPIRES is in seconds. FETCHES tells whether a body may be sent by reference.\n"
                "SOURCE is where a phone on an untrusted interface is reached.",
     COLUMNS("aor", "contact", "max_size", "expires", "fetches", "source"),
     .if_empty = "Nobody is registered."},
    {"user add", "USER@DOMAIN", "add a user, or change a password",
     "The password is the first line of standard input.", .show = show_added,
     .takes_password = true},
    {"user del", "USER@DOMAIN", "remove a user", "The user's bindings go too.",
     .show = show_removed},
    {"user list", .summary = "list the users",
     .details = "Passwords are kept only as hashes, and are not shown.", COLUMNS("user"),
     .if_empty = "There are no users."},
    {"tunnels", .summary = "show how full each tunnel is",
     .details =
         "All figures are in kbit/s. OVERDRAFT is what answered calls need beyond the capacity.",
     COLUMNS("name", "capacity", "temporary", "confirmed", "free", "overdraft"),
     .if_empty = "No tunnels are configured."},
    {"reservations", .summary = "list each call's share of each tunnel",
     .details = "RATE and OVERDRAFT are in kbit/s.",
     COLUMNS("call_id", "tunnel", "rate", "state", "overdraft"),
     .if_empty = "No call holds a reservation."},
    {"content", .summary = "list the stored bodies, and how each delivery went",
     .details = "STATE is pending, delivered, failed or unknown. STATUS is the target's "
                "answer.\nEXPIRES is in seconds.",
     COLUMNS("call_id", "method", "target", "size", "state", "status", "expires", "url"),
     .if_empty = "Nothing is stored."},
    {0},
};

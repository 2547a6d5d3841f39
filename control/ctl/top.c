/* `sipweirctl top` */
#include <glib.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "control/ctl/client.h"
#include "control/ctl/show.h"
#include "dataplane/api/channel.h"

#define BAR 30
/* The heading, the histogram and the blank lines between the parts. */
#define FIXED_LINES 13

struct sample {
    json_t *snapshot;
    gint64 time;
};

static void add_rates(const struct sample *now, const struct sample *before)
{
    double seconds = (double)(now->time - before->time) / G_USEC_PER_SEC;
    json_t *rates = json_object();
    const char *name;
    json_t *count;

    json_object_foreach(json_object_get(now->snapshot, "verdicts"), name, count) {
        json_int_t total = json_integer_value(count);
        json_int_t earlier = number(json_object_get(before->snapshot, "verdicts"), name);
        /* A counter starts again when its process does. */
        json_int_t more = total < earlier ? total : total - earlier;
        json_object_set_new(rates, name, json_integer((json_int_t)((double)more / seconds + 0.5)));
    }
    json_object_set_new(now->snapshot, "rates", rates);
}

static void print_bar(json_int_t solid, json_int_t light, json_int_t whole)
{
    json_int_t first = whole ? (solid * BAR + whole - 1) / whole : 0;
    json_int_t both = whole ? ((solid + light) * BAR + whole - 1) / whole : 0;

    putchar('[');
    for (int i = 0; i < BAR; i++)
        putchar(i < first ? '#' : i < both ? '+' : ' ');
    putchar(']');
}

static int compare_verdicts(gconstpointer a, gconstpointer b, gpointer snapshot)
{
    for (const char *const *part = (const char *const[]){"rates", "verdicts", NULL}; *part;
         part++) {
        json_int_t first = number(json_object_get(snapshot, *part), *(const char *const *)a);
        json_int_t second = number(json_object_get(snapshot, *part), *(const char *const *)b);
        if (first != second)
            return first > second ? -1 : 1;
    }
    return 0;
}

static void print_verdicts(json_t *snapshot, unsigned lines)
{
    json_t *counts = json_object_get(snapshot, "verdicts");
    g_autoptr(GArray) names = g_array_new(FALSE, FALSE, sizeof(const char *));
    const char *name;
    json_t *count;

    json_object_foreach(counts, name, count)
        if (json_integer_value(count))
            g_array_append_val(names, name);
    g_array_sort_with_data(names, compare_verdicts, snapshot);
    printf("\n%-24s %12s %16s\n", "VERDICT", "A SECOND", "TOTAL");
    for (guint i = 0; i < MIN(names->len, lines); i++) {
        name = g_array_index(names, const char *, i);
        printf("%-24s %12lld %16lld\n", name, number(json_object_get(snapshot, "rates"), name),
               number(counts, name));
    }
}

static void print_sizes(json_t *sizes)
{
    static const struct {
        const char *label;
        size_t end;
    } rows[] = {{"up to 30%", 3}, {"to 50%", 5},   {"to 70%", 7},
                {"to 90%", 9},    {"to 100%", 10}, {"OVER", API_SIZE_BUCKETS}};
    json_int_t total = 0;

    for (size_t i = 0; i < json_array_size(sizes); i++)
        total += json_integer_value(json_array_get(sizes, i));
    printf("\n%-24s %*s %14s\n", "SIZE AGAINST THE LIMIT", BAR + 2, "", "MESSAGES");
    for (size_t row = 0, i = 0; row < ARRAY_SIZE(rows); row++) {
        json_int_t count = 0;
        for (; i < rows[row].end; i++)
            count += json_integer_value(json_array_get(sizes, i));
        printf("%-24s ", rows[row].label);
        print_bar(count, 0, total);
        printf(" %14lld\n", count);
    }
}

static void print_tunnels(json_t *tunnels, unsigned lines)
{
    if (json_array_size(tunnels))
        printf("\n%-24s %-*s %s\n", "TUNNEL", BAR + 2, "# confirmed, + temporary", "IN USE");
    for (size_t i = 0; i < MIN(json_array_size(tunnels), lines); i++) {
        json_t *tunnel = json_array_get(tunnels, i);
        printf("%-24.24s ", text(tunnel, "name"));
        print_bar(number(tunnel, "confirmed"), number(tunnel, "temporary"),
                  number(tunnel, "capacity"));
        printf(" %lld of %lld kbit/s%s%s\n",
               number(tunnel, "confirmed") + number(tunnel, "temporary") +
                   number(tunnel, "overdraft"),
               number(tunnel, "capacity"), strcmp(text(tunnel, "state"), "up") ? ", " : "",
               strcmp(text(tunnel, "state"), "up") ? text(tunnel, "state") : "");
    }
}

/* If they do not all fit, those that are not up come first. */
static void print_servers(json_t *servers, unsigned lines)
{
    bool crowded = json_array_size(servers) > lines;
    json_t *server;
    size_t i;

    if (json_array_size(servers))
        printf("\n%-24s %-*s %s\n", "TRUNK", BAR + 2, "SERVER", "STATE");
    for (int up = !crowded; up < 2; up++) {
        json_array_foreach(servers, i, server) {
            if (!lines || (crowded && up != !strcmp(text(server, "state"), "up")))
                continue;
            lines--;
            printf("%-24.24s %-*.*s %s", text(server, "name"), BAR + 2, BAR + 2,
                   text(server,
                        json_is_string(json_object_get(server, "address")) ? "address" : "uri"),
                   text(server, "state"));
            printf(number(server, "rtt_ms") ? ", %lld ms\n" : "\n", number(server, "rtt_ms"));
        }
    }
}

static void print_screen(json_t *snapshot, bool terminal)
{
    json_t *rates = json_object_get(snapshot, "rates");
    json_t *tunnels = json_object_get(snapshot, "tunnels");
    struct winsize size = {.ws_row = UINT16_MAX};

    if (terminal && (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_row < FIXED_LINES + 4))
        size.ws_row = FIXED_LINES + 4;
    unsigned lines = size.ws_row - FIXED_LINES - 1U;
    json_t *servers = json_object_get(snapshot, "trunks");
    /* With their heading and the blank line above it. */
    unsigned for_servers = json_array_size(servers) && lines > 5
                               ? (unsigned)MIN(json_array_size(servers) + 2, lines / 2)
                               : 0;
    lines -= for_servers;
    unsigned for_tunnels = (unsigned)MIN(json_array_size(tunnels), lines / 2);
    printf("%s%lld forwarded a second, %lld calls, %lld users, %lld frames missed%s\n",
           terminal ? "\033[H\033[J" : "",
           number(rates, "forwarded") + number(rates, "response-forwarded") +
               number(rates, "compacted") + number(rates, "fragmented"),
           number(snapshot, "calls"), number(snapshot, "users"), number(snapshot, "missed"),
           terminal ? "   (q quits)" : "");
    print_verdicts(snapshot, lines - for_tunnels);
    print_sizes(json_object_get(snapshot, "sizes"));
    if (for_servers)
        print_servers(servers, for_servers - 2);
    print_tunnels(tunnels, for_tunnels);
}

/* False if it is time to stop. */
static bool wait_for(int milliseconds, bool terminal)
{
    struct pollfd keys = {terminal ? STDIN_FILENO : -1, POLLIN};
    char key = 0;

    if (poll(&keys, 1, milliseconds) > 0 && read(STDIN_FILENO, &key, 1) <= 0)
        return false;
    return !interrupted && key != 'q';
}

static int watch(const struct call *call, uint32_t interval, uint32_t count, bool terminal)
{
    struct sample before = {call_ask(call, NULL, NULL), g_get_monotonic_time()};

    /* The first screen comes quickly. */
    for (uint32_t shown = 0; json_is_object(before.snapshot) && shown < count &&
                             wait_for(shown || !terminal ? (int)interval : 200, terminal);
         shown++) {
        struct sample now = {call_ask(call, NULL, NULL), g_get_monotonic_time()};
        if (json_is_object(now.snapshot)) {
            add_rates(&now, &before);
            if (call->json)
                json_dumpf(now.snapshot, stdout, 0);
            else
                print_screen(now.snapshot, terminal);
            fputs(terminal ? "" : "\n", stdout);
            fflush(stdout);
        }
        json_decref(before.snapshot);
        before = now;
    }
    json_decref(before.snapshot);
    return !before.snapshot;
}

int top_run(const struct call *call)
{
    struct termios saved;
    bool terminal = !call->json && isatty(STDOUT_FILENO) && tcgetattr(STDIN_FILENO, &saved) == 0;
    uint32_t count = call_quantity(call, "count", terminal ? UINT32_MAX : 1);
    uint32_t interval = call_quantity(call, "interval", 1000);

    if (!terminal)
        return watch(call, interval, count, false);
    struct termios by_key = saved;
    by_key.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    tcsetattr(STDIN_FILENO, TCSANOW, &by_key);
    int status = watch(call, interval, count, true);
    tcsetattr(STDIN_FILENO, TCSANOW, &saved);
    return status;
}

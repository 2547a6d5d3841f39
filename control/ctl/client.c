#include "control/ctl/client.h"

#include <errno.h>
#include <glib.h>
#include <sys/socket.h>
#include <termios.h>
#include <unistd.h>

#include "control/ctl/table.h"
#include "control/operator/protocol.h"
#include "dataplane/api/log.h"
#include "dataplane/api/run_dir.h"

#define PATIENCE_SECONDS 60

volatile sig_atomic_t interrupted;
/* Of the last question. */
static bool answered, misused;

/* NULL if it is not UTF-8. At a terminal it is asked for, and not shown. */
static json_t *read_password(void)
{
    struct termios before;
    bool terminal = tcgetattr(STDIN_FILENO, &before) == 0;
    g_autofree char *line = NULL;
    size_t size = 0;

    if (terminal) {
        struct termios hidden = before;
        hidden.c_lflag = (hidden.c_lflag & ~(tcflag_t)ECHO) | ECHONL;
        tcsetattr(STDIN_FILENO, TCSANOW, &hidden);
        fputs("Password: ", stderr);
    }
    bool got = getline(&line, &size, stdin) > 0;
    if (terminal)
        tcsetattr(STDIN_FILENO, TCSANOW, &before);
    return got ? json_stringn(line, strcspn(line, "\r\n")) : json_string("");
}

static bool send_request(const struct call *call, int fd)
{
    json_t *request = call->request;

    if (call->command->takes_password &&
        json_object_set_new(request, "password", read_password()) != 0) {
        log_line("the password must be UTF-8 text");
        return false;
    }
    json_auto_t *attachment = json_incref(json_object_get(request, "attachment"));
    json_object_del(request, "attachment");
    g_autofree char *text = json_dumps(request, JSON_COMPACT);
    g_autofree char *line =
        g_strconcat(text, attachment ? "\t" : "\n", json_string_value(attachment), "\n", NULL);
    /* A failure shows as an answer that never comes. */
    send(fd, line, strlen(line), MSG_NOSIGNAL);
    return true;
}

static json_t *read_answer(FILE *stream, row_fn *on_row, void *argument)
{
    g_autofree char *text = NULL;
    size_t size = 0;

    while (!interrupted && getline(&text, &size, stream) > 0) {
        json_auto_t *line = json_loads(text, 0, NULL);
        json_t *row = json_object_get(line, "row");
        answered = !row;
        misused |= json_is_true(json_object_get(line, "usage"));
        if (row && on_row && !on_row(argument, row))
            return json_null();
        if (json_object_get(line, "result"))
            return json_incref(json_object_get(line, "result"));
        if (json_is_string(json_object_get(line, "error"))) {
            log_line("%s", json_string_value(json_object_get(line, "error")));
            return NULL;
        }
    }
    if (!interrupted)
        log_line("sipweir stopped answering");
    return interrupted ? json_null() : NULL;
}

json_t *call_ask(const struct call *call, row_fn *on_row, void *argument)
{
    int fd = run_dir_connect(call->run_dir, ADMIN_SOCKET);

    answered = false;
    if (fd < 0) {
        log_line("cannot reach sipweir in %s: %s", call->run_dir,
                 errno == EACCES ? "permission denied; run this as the user that sipweir runs as"
                                 : "it is not running there; start it, or give its --run-dir");
        return NULL;
    }
    if (!call->command->endless)
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = PATIENCE_SECONDS},
                   sizeof(struct timeval));
    FILE *stream = fdopen(fd, "r");
    json_t *result =
        stream && send_request(call, fd) ? read_answer(stream, on_row, argument) : NULL;
    if (stream)
        fclose(stream);
    return result;
}

struct listing {
    struct table *table; /* NULL with --json */
    size_t rows;
};

static bool print_row(void *argument, json_t *row)
{
    struct listing *listing = argument;

    if (listing->table) {
        table_add(listing->table, row);
    } else {
        g_autofree char *text = json_dumps(row, 0);
        printf("%s\n  %s", listing->rows ? "," : "[", text);
    }
    listing->rows++;
    return !ferror(stdout);
}

int call_list(const struct call *call)
{
    struct listing listing = {call->json ? NULL : table_new(call->command->columns)};
    bool filtered =
        json_object_get(call->request, "match") || json_object_get(call->request, "where");
    json_auto_t *result = call_ask(call, print_row, &listing);

    if (listing.table)
        table_end(listing.table, !result    ? NULL
                                 : filtered ? "Nothing matches."
                                            : call->command->if_empty);
    else if (result)
        puts(listing.rows ? "\n]" : "[]");
    return !result;
}

static int run_plain(const struct call *call)
{
    json_auto_t *result = call_ask(call, NULL, NULL);

    if (result && call->json) {
        json_dumpf(result, stdout, JSON_INDENT(2));
        putchar('\n');
    } else if (result && json_object_get(call->request, "graphviz")) {
        call->command->graph(result);
    } else if (result) {
        call->command->show(result);
    }
    return !result || (call->command->failed && call->command->failed(result));
}

static void on_signal(int number)
{
    (void)number;
    interrupted = true;
}

static int run(const struct call *call)
{
    const struct command *command = call->command;
    const struct sigaction stop = {.sa_handler = on_signal};
    struct sigaction before[2];

    if (!command->endless)
        return command->run       ? command->run(call)
               : command->columns ? call_list(call)
                                  : run_plain(call);
    sigaction(SIGINT, &stop, &before[0]);
    sigaction(SIGTERM, &stop, &before[1]);
    int status = command->run(call);
    sigaction(SIGINT, &before[0], NULL);
    sigaction(SIGTERM, &before[1], NULL);
    interrupted = false;
    return status;
}

int call_run(const struct call *call)
{
    misused = false;
    int status = run(call);
    return misused ? EXIT_USAGE : status;
}

bool call_was_cut_off(void)
{
    return !answered && !interrupted;
}

uint32_t call_quantity(const struct call *call, const char *option, uint32_t otherwise)
{
    const struct option_spec *spec = call->command->options;
    const char *text = call_text(call, option);
    uint64_t value = otherwise;

    while (strcmp(spec->name, option) != 0)
        spec++;
    if (text)
        parse_quantity(text, spec->quantity->unit, &value);
    return (uint32_t)value;
}

bool call_number(const struct call *call, const char *option, uint32_t least, uint32_t most,
                 uint32_t *value)
{
    const char *text = call_text(call, option);

    if (!text || (str_to_u32(str_of(text), value) && *value >= least && *value <= most))
        return true;
    log_line("--%s must be a whole number from %u to %u, not \"%s\"", option, least, most, text);
    return false;
}

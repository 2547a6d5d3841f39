/* The interactive mode. */
#include <editline/readline.h>
#include <locale.h>
#include <unistd.h>

#include "control/ctl/complete.h"
#include "control/ctl/parse.h"
#include "dataplane/api/log.h"

static char *next_offer(const char *typed, int index)
{
    static guint next;
    g_autofree char *line = g_strndup(rl_line_buffer, (gsize)rl_point);
    g_auto(GStrv) words = g_regex_split_simple(" +", *g_strchug(line) ? line : " ", 0, 0);
    char empty[] = "";
    g_autoptr(GPtrArray) offers = complete_words(*line ? words : (char *[]){empty, NULL});

    (void)typed;
    next = index ? next + 1 : 0;
    return next < offers->len ? strdup(offers->pdata[next]) : NULL;
}

static char **complete(const char *typed, int start, int end)
{
    (void)start;
    (void)end;
    return rl_completion_matches(typed, next_offer);
}

static char *read_line(bool terminal)
{
    char *line = NULL;
    size_t size = 0;

    if (terminal)
        return readline("sipweir> ");
    if (getline(&line, &size, stdin) < 0)
        g_clear_pointer(&line, free);
    return line;
}

static int run_line(const struct call *outer, const char *line)
{
    struct call call = {.run_dir = outer->run_dir, .json = outer->json};
    g_auto(GStrv) words = NULL;

    if (!g_shell_parse_argv(line, NULL, &words, NULL)) {
        log_line("a quote is not closed");
        return EXIT_USAGE;
    }
    int status = parse_words(words, &call);
    if (status == PARSED)
        status = call.command && call.command->run != shell_run ? call_run(&call) : 0;
    json_decref(call.request);
    fflush(stdout);
    return status;
}

int shell_run(const struct call *call)
{
    bool terminal = isatty(STDIN_FILENO);
    int worst = 0;

    setlocale(LC_CTYPE, "");
    rl_attempted_completion_function = complete;
    if (terminal)
        puts("`help` lists the commands, Tab completes, and Ctrl-D ends.");
    for (;;) {
        g_autofree char *line = read_line(terminal);
        if (!line && terminal)
            putchar('\n');
        if (!line || strcmp(g_strstrip(line), "exit") == 0 || strcmp(line, "quit") == 0)
            return terminal ? 0 : worst;
        if (!*line || *line == '#')
            continue;
        if (terminal)
            add_history(line);
        int status = run_line(call, line);
        worst = status ? status : worst;
    }
}

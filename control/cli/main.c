/* sipweirctl, the operator's command line. */
#include <getopt.h>

#include "control/base/text.h"
#include "control/cli/call.h"
#include "dataplane/api/log.h"
#include "dataplane/api/run_dir.h"

#define EXIT_USAGE 2

static char *synopsis(const struct command *command)
{
    return g_strjoin(" ", command->name, command->argument, NULL);
}

static void print_usage(FILE *out)
{
    fputs("usage: sipweirctl [--run-dir DIR] [--json] COMMAND\n\nCommands:\n", out);
    for (const struct command *command = commands; command->name; command++) {
        g_autofree char *words = synopsis(command);
        fprintf(out, "  %-22s %s\n", words, command->summary);
    }
    fputs("\nOptions:\n"
          "  --run-dir DIR          where sipweir has its sockets (default " DEFAULT_RUN_DIR ")\n"
          "  --json                 print JSON\n"
          "  -h, --help             show this, or more about a command\n"
          "  --version              show the version\n",
          out);
}

static void print_help(FILE *out, const struct command *command)
{
    g_autofree char *words = synopsis(command);
    fprintf(out, "usage: sipweirctl [--run-dir DIR] [--json] %s\n\n%c%s.\n%s\n", words,
            g_ascii_toupper(*command->summary), command->summary + 1, command->details);
}

/* Moves `*words` past the command's name. */
static const struct command *find_command(char ***words)
{
    g_autofree char *two = g_strjoin(" ", (*words)[0], (*words)[1], NULL);

    for (const struct command *command = commands; command->name; command++) {
        bool has_two = strchr(command->name, ' ');
        if (strcmp(command->name, has_two ? two : **words) == 0 && (!has_two || (*words)[1])) {
            *words += 1 + has_two;
            return command;
        }
    }
    return NULL;
}

static int refuse_command(char **words)
{
    g_autofree char *two = g_strjoin(" ", words[0], words[1], NULL);
    const struct command *near = commands;

    while (near->name && !text_resembles(words[0], near->name) && !text_resembles(two, near->name))
        near++;
    if (near->name) {
        log_line("unknown command \"%s\"; did you mean \"%s\"?", two, near->name);
    } else {
        log_line("unknown command \"%s\"", two);
        print_usage(stderr);
    }
    return EXIT_USAGE;
}

static int run(struct call *call, char **words, bool help)
{
    if (*words && strcmp(*words, "help") == 0) {
        help = true;
        words++;
    }
    if (*words)
        call->command = find_command(&words);
    if (!call->command && *words && !help)
        return refuse_command(words);
    if (!call->command) {
        print_usage(help ? stdout : stderr);
        return help ? 0 : EXIT_USAGE;
    }
    if (help || g_strv_length(words) != (call->command->argument != NULL)) {
        print_help(help ? stdout : stderr, call->command);
        return help ? 0 : EXIT_USAGE;
    }
    call->argument = *words;
    return call_run(call);
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"run-dir", required_argument, NULL, 'r'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {0},
    };
    struct call call = {.run_dir = DEFAULT_RUN_DIR};
    bool help = false;

    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        if (option == '?') {
            print_usage(stderr);
            return EXIT_USAGE;
        }
        if (option == 'v')
            return puts("sipweirctl " SIPWEIR_VERSION) < 0;
        if (option == 'r')
            call.run_dir = optarg;
        call.json |= option == 'j';
        help |= option == 'h';
    }
    int status = run(&call, argv + optind, help);
    return fflush(stdout) == 0 ? status : 1;
}

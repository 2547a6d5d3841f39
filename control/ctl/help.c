#include "control/ctl/help.h"

#include <glib.h>

#define PREFIX "usage: sipweirctl [--run-dir DIR] [--json] "

static void print_entry(FILE *out, const char *dashes, const char *name, const char *value,
                        const char *summary)
{
    g_autofree char *words = g_strconcat(dashes, name, value ? " " : NULL, value, NULL);
    fprintf(out, "  %-28s %s\n", words, summary);
}

static void print_options(FILE *out, const struct option_spec *options)
{
    fputs("\nOptions:\n", out);
    for (; options->name; options++) {
        g_autofree char *summary =
            g_strconcat(options->summary, options->repeats ? "; may be repeated" : NULL, NULL);
        g_autofree char *dashes =
            options->letter ? g_strdup_printf("-%c, --", options->letter) : g_strdup("--");
        print_entry(out, dashes, options->name, options->value, summary);
    }
}

void help_print_usage(FILE *out)
{
    fputs(PREFIX "COMMAND\n\nCommands:\n", out);
    for (const struct command *command = commands; command->name; command++)
        print_entry(out, "", command->name, command->arguments, command->summary);
    print_options(out, global_options);
    fputs("\n`sipweirctl help COMMAND` tells more. With no command, at a terminal, it asks for "
          "them.\n",
          out);
}

void help_print_command(FILE *out, const struct command *command)
{
    bool has_optional = false;

    fprintf(out, PREFIX "%s%s%s", command->name, command->arguments ? " " : "",
            command->arguments ? command->arguments : "");
    for (const struct option_spec *option = command->options; option && option->name; option++) {
        if (option->required)
            fprintf(out, " --%s %s", option->name, option->value);
        has_optional |= !option->required;
    }
    fprintf(out, "%s\n\n%c%s.\n%s\n", has_optional ? " [OPTION...]" : "",
            g_ascii_toupper(*command->summary), command->summary + 1, command->details);
    if (command->options)
        print_options(out, command->options);
}

#include "control/ctl/help.h"

#include <glib.h>

#define PREFIX "usage: sipweirctl [--run-dir DIR] [--json] "
#define WIDTH 90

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

bool help_print_group(FILE *out, const char *group)
{
    g_autofree char *start = g_strconcat(group, " ", NULL);
    g_autofree char *plural = g_strconcat(group, "s", NULL);
    bool found = false;

    for (const struct command *command = commands; command->name; command++)
        found |= g_str_has_prefix(command->name, start);
    if (!found)
        return false;
    fprintf(out, PREFIX "%s COMMAND\n\nCommands:\n", group);
    for (const struct command *command = commands; command->name; command++)
        if (g_str_has_prefix(command->name, start) || strcmp(command->name, plural) == 0)
            print_entry(out, "", command->name, command->arguments, command->summary);
    fprintf(out, "\n`sipweirctl help %s COMMAND` tells more.\n", group);
    return true;
}

void help_print_synopsis(FILE *out, const struct command *command)
{
    bool has_optional = false;

    fprintf(out, "usage: sipweirctl %s%s%s%s%s", command->needs_no_node ? "" : "[--run-dir DIR] ",
            command->has_no_json ? "" : "[--json] ", command->name, command->arguments ? " " : "",
            command->arguments ? command->arguments : "");
    for (const struct option_spec *option = command->options; option && option->name; option++) {
        if (option->required)
            fprintf(out, " --%s %s", option->name, option->value);
        has_optional |= !option->required;
    }
    fputs(has_optional ? " [OPTION...]\n" : "\n", out);
}

char **help_keys(const struct command *command)
{
    const char *const *lists[] = {command->columns, command->more_keys};
    g_autoptr(GStrvBuilder) keys = g_strv_builder_new();

    for (size_t i = 0; i < G_N_ELEMENTS(lists); i++)
        for (const char *const *key = lists[i]; *key; key++)
            g_strv_builder_add(keys, *key);
    return g_strv_builder_end(keys);
}

static void print_keys(FILE *out, const struct command *command)
{
    g_auto(GStrv) keys = help_keys(command);
    int column = fprintf(out, "\nKEY is one of:");

    for (char **key = keys; *key; key++) {
        if (column + (int)strlen(*key) > WIDTH)
            column = fprintf(out, "\n ");
        column += fprintf(out, " %s%s", *key, key[1] ? "," : "\n");
    }
}

/* Once for each kind of value that the command takes. */
static void print_units(FILE *out, const struct command *command)
{
    unsigned told = 0;

    if (command->capacity)
        fprintf(out, "\nCAPACITY is %s.", unit_description(command->capacity->unit));
    for (const struct option_spec *option = command->options; option && option->name; option++) {
        enum unit unit = option->quantity ? option->quantity->unit : UNIT_NONE;
        if (unit && !(told & 1U << unit))
            fprintf(out, "\n%s is %s.", option->value, unit_description(unit));
        told |= unit ? 1U << unit : 0;
    }
    if (told || command->capacity)
        fputc('\n', out);
}

void help_print_command(FILE *out, const struct command *command)
{
    help_print_synopsis(out, command);
    fprintf(out, "\n%c%s.\n%s\n", g_ascii_toupper(*command->summary), command->summary + 1,
            command->details);
    if (command->options)
        print_options(out, command->options);
    if (command->columns)
        print_keys(out, command);
    print_units(out, command);
    if (command->example)
        fprintf(out, "\nExample:\n  sipweirctl %s\n", command->example);
}

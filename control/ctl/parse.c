#include "control/ctl/parse.h"

#include "control/base/text.h"
#include "control/ctl/help.h"
#include "control/ctl/usage.h"
#include "dataplane/api/log.h"

struct parser {
    struct call *call;
    char **words;
    GPtrArray *plain; /* the words that are no options, less the command's name */
    bool help;
};

/* The one that `word` names, or else the only one that it is the start of. */
static const struct option_spec *find_option(const struct command *command, struct str word)
{
    bool is_long = str_starts(word, STR("--"));
    struct str name = is_long ? str_skip(word, 2) : word;
    const struct option_spec *lists[] = {global_options, command ? command->options : NULL};
    const struct option_spec *found = NULL;
    unsigned starts = 0;

    for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
        for (const struct option_spec *option = lists[i]; option && option->name; option++) {
            if (is_long ? str_eq(str_of(option->name), name)
                        : word.len == 2 && option->letter == word.p[1])
                return option;
            if (is_long && str_starts(str_of(option->name), name) && !starts++)
                found = option;
        }
    }
    return starts == 1 ? found : NULL;
}

static bool set_text(json_t *request, const char *key, const char *text, bool repeats)
{
    json_t *value = json_string(text);

    if (!value)
        log_line("the %s must be UTF-8 text", key);
    else if (!repeats)
        json_object_set_new(request, key, value);
    else if (json_object_get(request, key))
        json_array_append_new(json_object_get(request, key), value);
    else
        json_object_set_new(request, key, json_pack("[o]", value));
    return value;
}

static bool take_option(struct parser *parser, const char *word)
{
    struct call *call = parser->call;
    const char *equals = strchr(word, '=');
    const struct option_spec *option =
        find_option(call->command, (struct str){word, strcspn(word, "=")});

    if (!option)
        return usage_refuse_option(call->command, word);
    const char *value = equals                            ? equals + 1
                        : option->value && *parser->words ? *parser->words++
                                                          : NULL;
    if (!option->value != !value) {
        if (value)
            log_line("--%s takes no value", option->name);
        else
            log_line("--%s needs a value: %s, %s", option->name, option->value, option->summary);
        return false;
    }
    parser->help |= strcmp(option->name, "help") == 0;
    call->json |= strcmp(option->name, "json") == 0;
    if (strcmp(option->name, "run-dir") == 0)
        call->run_dir = value;
    else if (!value)
        json_object_set_new(call->request, option->name, json_true());
    else
        return set_text(call->request, option->name, value, option->repeats);
    return true;
}

static void take_plain(struct parser *parser, char *word)
{
    struct call *call = parser->call;
    GPtrArray *plain = parser->plain;

    if (!call->command && strcmp(word, "help") == 0) {
        parser->help = true;
        return;
    }
    g_ptr_array_add(plain, word);
    g_autofree char *name =
        g_strjoin(" ", plain->pdata[0], plain->len > 1 ? plain->pdata[1] : NULL, NULL);
    for (const struct command *command = commands; !call->command && command->name; command++) {
        if (strcmp(command->name, name) == 0) {
            call->command = command;
            g_ptr_array_set_size(plain, 0);
        }
    }
}

static int refuse_command(const GPtrArray *plain)
{
    const char *first = plain->pdata[0];
    g_autofree char *two = g_strjoin(" ", first, plain->len > 1 ? plain->pdata[1] : NULL, NULL);
    g_autofree char *group = g_strconcat(first, " ", NULL);
    g_autoptr(GString) members = g_string_new(NULL);
    const struct command *near = NULL;

    for (const struct command *command = commands; command->name; command++) {
        if (g_str_has_prefix(command->name, group))
            g_string_append_printf(members, "%s%s", members->len ? ", " : "",
                                   command->name + strlen(group));
        if (!near && (text_resembles(first, command->name) || text_resembles(two, command->name)))
            near = command;
    }
    if (members->len && plain->len > 1)
        log_line("unknown command \"%s\"; \"%s\" takes one of: %s", two, first, members->str);
    else if (members->len)
        log_line("\"%s\" takes one of: %s", first, members->str);
    else if (near)
        log_line("unknown command \"%s\"; did you mean \"%s\"?", two, near->name);
    else
        log_line("unknown command \"%s\"; `sipweirctl help` lists them", two);
    return EXIT_USAGE;
}

static bool take_arguments(const struct parser *parser)
{
    const struct call *call = parser->call;
    const struct command *command = call->command;
    g_autofree char *lower = g_ascii_strdown(command->arguments ? command->arguments : "", -1);
    g_auto(GStrv) keys = g_strsplit(lower, " ", 0);
    bool repeats = g_str_has_suffix(lower, "...");
    bool complete = usage_is_complete(call, parser->plain);

    for (guint i = 0; complete && i < parser->plain->len; i++)
        complete = set_text(call->request, i && !repeats ? keys[i] : "argument",
                            parser->plain->pdata[i], repeats);
    return complete && usage_check_values(call) &&
           set_text(call->request, "command", command->name, false);
}

static int print_help(const struct parser *parser)
{
    const GPtrArray *plain = parser->plain;

    if (parser->call->command)
        help_print_command(stdout, parser->call->command);
    else if (!plain->len)
        help_print_usage(stdout);
    else if (plain->len > 1 || !help_print_group(stdout, plain->pdata[0]))
        return refuse_command(plain);
    return 0;
}

int parse_words(char **words, struct call *call)
{
    g_autoptr(GPtrArray) plain = g_ptr_array_new();
    struct parser parser = {call, words, plain};
    bool options_ended = false;

    call->request = json_object();
    call->command = NULL;
    while (*parser.words) {
        char *word = *parser.words++;
        if (options_ended || word[0] != '-' || !word[1])
            take_plain(&parser, word);
        else if (strcmp(word, "--") == 0)
            options_ended = true;
        else if (!take_option(&parser, word))
            return EXIT_USAGE;
    }
    if (json_object_get(call->request, "version"))
        return puts("sipweirctl " SIPWEIR_VERSION) < 0;
    if (parser.help)
        return print_help(&parser);
    if (!call->command)
        return plain->len ? refuse_command(plain) : PARSED;
    return take_arguments(&parser) ? PARSED : EXIT_USAGE;
}

#include "control/ctl/usage.h"

#include "control/base/text.h"
#include "control/ctl/help.h"
#include "control/ctl/table.h"
#include "dataplane/api/log.h"

static bool show_usage(const struct command *command)
{
    help_print_synopsis(stderr, command);
    return false;
}

bool usage_is_complete(const struct call *call, const GPtrArray *arguments)
{
    const struct command *command = call->command;
    const char *wanted = command->arguments ? command->arguments : "";
    g_auto(GStrv) names = g_strsplit(wanted, " ", 0);
    guint count = g_strv_length(names);

    if (arguments->len < count) {
        log_line("%s: %s is missing", command->name, names[arguments->len]);
        return show_usage(command);
    }
    if (arguments->len > count && !g_str_has_suffix(wanted, "...")) {
        /* It may be the password. */
        if (command->takes_password)
            log_line("%s takes only %s; give the password on standard input", command->name,
                     wanted);
        else
            log_line("%s: \"%s\" is one argument too many%s", command->name,
                     (const char *)arguments->pdata[count],
                     strpbrk(arguments->pdata[count], "/") ? "; quote a value that has a space"
                                                           : "");
        return show_usage(command);
    }
    for (const struct option_spec *option = command->options; option && option->name; option++) {
        if (option->required && !json_object_get(call->request, option->name)) {
            log_line("%s: --%s is required", command->name, option->name);
            return show_usage(command);
        }
    }
    return true;
}

static bool check_quantity(const char *name, const char *text, const struct quantity *quantity)
{
    static const char *const units[] = {
        [UNIT_NONE] = "",      [UNIT_BYTES] = " bytes",     [UNIT_KBITS] = " kbit/s",
        [UNIT_SECONDS] = " s", [UNIT_MILLISECONDS] = " ms", [UNIT_INTERVAL] = " ms"};
    uint64_t value;

    if (!text || !quantity)
        return true;
    if (!parse_quantity(text, quantity->unit, &value))
        log_line("%s must be %s, not \"%s\"", name, unit_description(quantity->unit), text);
    else if (value < quantity->least || value > quantity->most)
        log_line("%s must be from %u to %u%s, not \"%s\"", name, quantity->least, quantity->most,
                 units[quantity->unit], text);
    else
        return true;
    return false;
}

/* The key may be written as its heading is, and the value with a unit. */
static bool check_condition(const struct command *command, json_t *condition)
{
    struct str value = str_of(json_string_value(condition));
    bool has_value = memchr(value.p, '=', value.len);
    struct str written = str_cut(&value, '=');
    g_autofree char *key = g_strdelimit(g_ascii_strdown(written.p, (gssize)written.len), "-", '_');
    g_auto(GStrv) keys = help_keys(command);
    g_autofree char *text = text_dup(value);
    uint64_t number;

    if (!has_value || !g_strv_contains((const char *const *)keys, key)) {
        g_autofree char *known = g_strjoinv(", ", keys);
        log_line("--where takes KEY=VALUE, not \"%s\"; KEY is one of: %s",
                 json_string_value(condition), known);
        return false;
    }
    g_autofree char *plain = table_read_cell(key, text, &number)
                                 ? g_strdup_printf("%s=%" G_GUINT64_FORMAT, key, number)
                                 : g_strconcat(key, "=", text, NULL);
    return json_string_set(condition, plain) == 0;
}

bool usage_check_values(const struct call *call)
{
    const struct command *command = call->command;
    json_t *conditions = json_object_get(call->request, "where");
    bool right = check_quantity("CAPACITY", call_text(call, "capacity"), command->capacity);

    for (const struct option_spec *option = command->options; option && option->name; option++) {
        g_autofree char *name = g_strconcat("--", option->name, NULL);
        right = right && check_quantity(name, call_text(call, option->name), option->quantity);
    }
    for (size_t i = 0; right && i < json_array_size(conditions); i++)
        right = check_condition(command, json_array_get(conditions, i));
    return right;
}

bool usage_refuse_option(const struct command *command, const char *word)
{
    g_autofree char *name = g_strndup(word, strcspn(word, "="));
    g_autoptr(GString) known = g_string_new(NULL);

    for (const struct option_spec *option = command ? command->options : global_options;
         option && option->name; option++)
        g_string_append_printf(known, "%s--%s", known->len ? ", " : "", option->name);
    if (!command)
        log_line("unknown option %s; before a command there may be %s", name, known->str);
    else if (known->len)
        log_line("unknown option %s; %s has %s", name, command->name, known->str);
    else
        log_line("unknown option %s; %s has none of its own", name, command->name);
    return false;
}

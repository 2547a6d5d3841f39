#include "control/ctl/complete.h"

#include "dataplane/api/capture.h"

static void offer(GPtrArray *offers, const char *typed, const char *before, struct str word)
{
    g_autofree char *whole = g_strdup_printf("%s%.*s", before, STR_FMT(word));

    if (g_str_has_prefix(whole, typed) &&
        !g_ptr_array_find_with_equal_func(offers, whole, g_str_equal, NULL))
        g_ptr_array_add(offers, g_steal_pointer(&whole));
}

/* The word of the command's name that comes after `before`. */
static void offer_name(GPtrArray *offers, const char *typed, const char *before, const char *name)
{
    if (!g_str_has_prefix(name, before))
        return;
    struct str rest = str_of(name + strlen(before));
    offer(offers, typed, "", str_cut(&rest, ' '));
}

GPtrArray *complete_words(char **words)
{
    GPtrArray *offers = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) name = g_string_new(NULL);
    const struct command *found = NULL;
    const char *previous = "";

    for (; words[1]; previous = *words++) {
        if (found || **words == '-' || strcmp(previous, "--run-dir") == 0 ||
            strcmp(*words, "help") == 0)
            continue;
        g_string_append(name, *words);
        for (const struct command *command = commands; command->name; command++)
            found = strcmp(command->name, name->str) == 0 ? command : found;
        g_string_append_c(name, ' ');
    }
    const char *typed = *words;
    const struct option_spec *lists[] = {global_options, found ? found->options : NULL};

    for (size_t i = 0; *typed == '-' && i < ARRAY_SIZE(lists); i++)
        for (const struct option_spec *option = lists[i]; option && option->name; option++)
            offer(offers, typed, "--", str_of(option->name));
    for (enum verdict verdict = 1; verdict < VERDICT_COUNT; verdict++)
        if (strcmp(previous, "--verdict") == 0 && verdict_is_captured(verdict))
            offer(offers, typed, "", str_of(verdicts[verdict].name));
    if (found || strcmp(previous, "--run-dir") == 0)
        return offers;
    for (const struct command *command = commands; command->name; command++)
        offer_name(offers, typed, name->str, command->name);
    offer_name(offers, typed, name->str, "help");
    return offers;
}

int completion_run(const struct call *call)
{
    (void)call;
    return fputs("_sipweirctl() {\n"
                 "    mapfile -t COMPREPLY < <(\"$1\" " COMPLETE_FLAG
                 " \"${COMP_WORDS[@]:1:COMP_CWORD}\")\n"
                 "}\n"
                 "complete -o default -F _sipweirctl sipweirctl\n",
                 stdout) < 0;
}

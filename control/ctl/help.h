/* The usage, and each command's help. */
#pragma once

#include "control/ctl/commands.h"

void help_print_usage(FILE *out);
/* Of the commands whose first word is `group`. False, with nothing printed, if there are none. */
bool help_print_group(FILE *out, const char *group);
void help_print_synopsis(FILE *out, const struct command *command);
/* The keys of a listing's rows. The caller frees them. */
char **help_keys(const struct command *command);
void help_print_command(FILE *out, const struct command *command);

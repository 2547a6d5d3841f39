/* The usage, and each command's help. */
#pragma once

#include "control/ctl/commands.h"

void help_print_usage(FILE *out);
void help_print_command(FILE *out, const struct command *command);

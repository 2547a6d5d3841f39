/* Checks a call's arguments and values. Each function is false once it has said what is wrong. */
#pragma once

#include "control/ctl/client.h"

/* That there are as many arguments as the command takes, and all its required options. */
bool usage_is_complete(const struct call *call, const GPtrArray *arguments);
/* The request's quantities and conditions. It spells the conditions as the JSON does. */
bool usage_check_values(const struct call *call);
/* Always false. */
bool usage_refuse_option(const struct command *command, const char *word);

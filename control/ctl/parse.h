/* From the words of a command line to a call. */
#pragma once

#include "control/ctl/client.h"

#define PARSED (-1)

/*
 * Returns PARSED, or the exit status once it has printed help or what is wrong. With no command
 * among the words, `call->command` stays NULL. The caller frees `call->request` either way.
 */
int parse_words(char **words, struct call *call);

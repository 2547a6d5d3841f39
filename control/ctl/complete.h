/* Completion, for bash and for the shell. */
#pragma once

#include <glib.h>

#include "control/ctl/client.h"

/* How the bash script asks. */
#define COMPLETE_FLAG "--complete"

/* What the last of `words`, which may be empty, could become. */
GPtrArray *complete_words(char **words);
int completion_run(const struct call *call);

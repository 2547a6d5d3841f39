/* Serves sipweirctl. */
#pragma once

#include "control/operator/client.h"

struct admin_command {
    const char *name; /* NULL ends the list */
    command_fn *run;
    void *part;
};

/* It keeps `commands`, and frees them. */
struct admin *admin_new(struct runtime *runtime, struct link *link, struct admin_command *commands,
                        char **error);
void admin_free(struct admin *admin);

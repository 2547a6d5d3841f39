/* The one list of sipweirctl's commands. Parsing and help both come from it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

struct command {
    const char *name; /* one or two words; NULL ends the list */
    const char *argument;
    const char *summary;
    const char *details;
    /* A listing has columns, which are keys of its rows. Anything else has `show`. */
    const char *const *columns;
    const char *if_empty;
    void (*show)(json_t *result);
    bool takes_password;
};

extern const struct command commands[];

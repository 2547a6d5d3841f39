/* The one list of sipweirctl's commands. Parsing, help and completion all come from it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "control/config/units.h"

struct call;

/* A size, a rate, a time or a count. The bounds are in what parse_quantity() gives. */
struct quantity {
    enum unit unit;
    uint32_t least, most;
};

struct option_spec {
    const char *name;  /* NULL ends the list */
    const char *value; /* what it takes, as help shows it; NULL for a flag */
    const char *summary;
    bool required, repeats;
    char letter;                     /* its short form, if it has one */
    const struct quantity *quantity; /* checked before the command runs */
};

struct command {
    const char *name; /* one or two words; NULL ends the list */
    /*
     * The first goes into the request as "argument", and any other under its name in lower case.
     * One that ends in "..." stands alone, and makes "argument" an array.
     */
    const char *arguments;
    const char *summary;
    const char *details;
    const struct option_spec *options;
    const char *example;             /* what follows "sipweirctl " */
    const struct quantity *capacity; /* of the argument CAPACITY */
    /* A listing has columns, which are keys of its rows. Anything else has `show`. */
    const char *const *columns;
    const char *more_keys[6]; /* that only the JSON has */
    const char *if_empty;
    void (*show)(json_t *result);
    void (*graph)(json_t *result);       /* in its place, with --graphviz */
    bool (*failed)(json_t *result);      /* where a result can be a failure */
    int (*run)(const struct call *call); /* for one that is more than a question and an answer */
    bool endless;                        /* it runs until it is interrupted */
    bool takes_password;
    bool needs_no_node, has_no_json;
};

extern const struct command commands[];
extern const struct option_spec global_options[];

int user_import_run(const struct call *call);
int top_run(const struct call *call);
/* Returns 0 at a terminal; else the status of the last command that failed. */
int shell_run(const struct call *call);

/* The one list of sipweirctl's commands. Parsing, help and completion all come from it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

struct call;

struct option_spec {
    const char *name;  /* NULL ends the list */
    const char *value; /* what it takes, as help shows it; NULL for a flag */
    const char *summary;
    bool required, repeats;
    char letter; /* its short form, if it has one */
};

struct command {
    const char *name; /* one or two words; NULL ends the list */
    /* The first goes into the request as "argument", and any other under its name in lower case. */
    const char *arguments;
    const char *summary;
    const char *details;
    const struct option_spec *options;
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
};

extern const struct command commands[];
extern const struct option_spec global_options[];

int top_run(const struct call *call);
/* Returns 0 at a terminal; else the status of the last command that failed. */
int shell_run(const struct call *call);

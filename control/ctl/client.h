/* Runs one command on the control process, and prints its answer. */
#pragma once

#include <signal.h>
#include <stdint.h>

#include "control/ctl/commands.h"

#define EXIT_USAGE 2

struct call {
    const char *run_dir;
    bool json;
    const struct command *command;
    json_t *request; /* see operator/protocol.h */
};

/* False to hear no more. */
typedef bool row_fn(void *argument, json_t *row);

/* Set by SIGINT and SIGTERM, while a command runs that goes on until it is stopped. */
extern volatile sig_atomic_t interrupted;

/* Returns the exit status. */
int call_run(const struct call *call);
/* The result; a JSON null if it was stopped; NULL once it has printed why there is none. */
json_t *call_ask(const struct call *call, row_fn *on_row, void *argument);
/* Leaves `*value` alone if the option is absent. False once it has printed what is wrong. */
bool call_number(const struct call *call, const char *option, uint32_t least, uint32_t most,
                 uint32_t *value);
/* The value of an option that has a `quantity`, or `otherwise` if it is absent. */
uint32_t call_quantity(const struct call *call, const char *option, uint32_t otherwise);
/* Whether the last call_ask() failed for want of an answer. */
bool call_was_cut_off(void);

static inline const char *call_text(const struct call *call, const char *option)
{
    return json_string_value(json_object_get(call->request, option));
}
/* Runs a command that has columns. Returns the exit status. */
int call_list(const struct call *call);

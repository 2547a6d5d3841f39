/* Chooses among the failures of a context's branches (RFC 3261 §16.7, steps 6 and 7). */
#pragma once

#include "control/sip/transaction/context.h"

/* Takes its text. */
void best_answer_consider(struct context *context, struct answer answer);
/* There must have been one to consider. */
struct answer best_answer_take(struct context *context);
void best_answer_forget(struct context *context);

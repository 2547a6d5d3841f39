/* Two workers of the unit tests' rig. Every frame that they send must be sound. */
#pragma once

#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/rig.h"

extern const struct endpoint *const node_peers; /* four: each side, with each family */

void node_start(void);
/* Tells the node of its one user and of its neighbours, as at the start. */
void node_tell(void);
/* Runs the workers until they rest, and takes their frames. */
void node_run_workers(void);
/* Remembers a message that left the node, if it is a request. */
void node_note_sent(struct str message, struct endpoint to);
/* The response to the last request that was forwarded, with `rest` after the echoed headers. */
GString *node_answer(unsigned status, struct str rest, struct endpoint *from);
/* `request` with the Route that the last forwarded one has recorded. */
GString *node_follow(struct str request);
/* Lets all time pass, checks that no buffer and no bandwidth is held, and turns the clock back. */
void node_reset(void);

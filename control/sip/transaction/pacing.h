/* Proxy-Require: congestion-safe. Each UDP next hop has at most one such request unanswered. */
#pragma once

#include "control/sip/transaction/branch.h"

GHashTable *pacing_new(void);
/* Has the branch sent, now or in its turn. False if too many wait already. */
bool pacing_enter(struct branch *branch);
/* It has had a response, or has ended. Does nothing to a branch that is not paced. */
void pacing_leave(struct branch *branch);

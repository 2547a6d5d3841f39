/* Holds a branch that the dataplane has admitted, until its call's path has room for it. */
#pragma once

#include "control/sip/transaction/branch.h"

/* In the place of branch_on_outcome(), for an outcome that names a call. */
void path_wait_begin(struct branch *branch, const struct api_report *outcome, struct str text);

/* The one place where a decision is carried out and counted. */
#pragma once

#include "dataplane/worker/worker.h"

/*
 * Carries out `worker->action`, and leaves in it what was done. `arrival` is NULL for a message
 * that control submitted.
 */
void dispatch(struct worker *worker, const struct job *job, const struct arrival *arrival);
/* The same, with no size counted, for any action but sending on over UDP. */
void dispatch_plainly(struct worker *worker, const struct job *job, const struct arrival *arrival);
/* Hands the action back to control as the outcome of its submission. There must be room. */
void dispatch_outcome(struct worker *worker, const struct job *job);
/* The reservations' `tell_need`. What finds no room is lost, and control asks again in time. */
void dispatch_need(void *worker, const struct api_need *need, struct str call_id);

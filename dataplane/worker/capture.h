/* Copies messages to control while somebody watches. Call these only while `worker->capturing`. */
#pragma once

#include "dataplane/worker/worker.h"

void capture_set(struct worker *worker, const struct api_filters *filters);
/* The job, with `worker->action` as it is now. With `received`, its own bytes too. */
void capture_job(struct worker *worker, const struct job *job, bool received);
/* A datagram that is dropped before it is scanned. */
void capture_datagram(struct worker *worker, const struct frame *frame, enum verdict verdict);
/* For a request that control has handed back, when nothing crosses the wire for it. */
void capture_verdict(struct worker *worker, const struct job *job);
/* For losses that no later message may come to report. */
void capture_tell_losses(struct worker *worker);

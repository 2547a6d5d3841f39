/* Sends the 170 for a request that asks to be traced. */
#pragma once

#include "dataplane/worker/capture.h"
#include "dataplane/worker/dispatch.h"

/* Before `worker->action` is carried out, which it leaves as it was. */
void trace_before_action(struct worker *worker, const struct job *job,
                         const struct arrival *arrival);
/* For a request that control answers with `response`. It uses `worker->action`. */
void trace_with_answer(struct worker *worker, const struct job *job, struct str response);

static inline void trace_and_dispatch(struct worker *worker, const struct job *job,
                                      const struct arrival *arrival)
{
    if (unlikely(job->trace == TRACE_ASKED))
        trace_before_action(worker, job, arrival);
    dispatch(worker, job, arrival);
}

/* Dispatch has the last word on a verdict. But a request must be shown before its 170. */
static inline void capture_and_dispatch(struct worker *worker, const struct job *job,
                                        const struct arrival *arrival, bool received)
{
    if (job->trace == TRACE_ASKED)
        capture_job(worker, job, received);
    trace_and_dispatch(worker, job, arrival);
    if (job->trace != TRACE_ASKED)
        capture_job(worker, job, received);
}

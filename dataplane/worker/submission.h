/* A message that control has submitted, on its way through the proxy. */
#pragma once

#include "dataplane/worker/worker.h"

/* The record is a valid API_SUBMIT, and the pipe to control has room for what comes of it. */
typedef void submission_fn(struct worker *worker, const struct api_record *record);

/* The same code, compiled twice. See vector_submission.c. */
submission_fn submission_portable, submission_avx2;

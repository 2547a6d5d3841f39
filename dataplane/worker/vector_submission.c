/*
 * As vector_build.c, for what control submits: all that comes on a stream, and each step of a
 * transaction. The kernel's share of those is far larger than ours, so AVX2 serves for AVX-512 too.
 */
#include "dataplane/worker/submission.h"

#if __has_attribute(externally_visible)
__attribute__((externally_visible))
submission_fn submission_avx2; /* NOLINT(readability-redundant-declaration) */
#endif

#define SUBMISSION submission_avx2
#define ONLY_SUBMITTED

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "dataplane/worker/submission.c"
#include "dataplane/worker/vector_build.c"
/* NOLINTEND(bugprone-suspicious-include) */

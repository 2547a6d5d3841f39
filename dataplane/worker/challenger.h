/*
 * Answers a REGISTER that has no credentials with 401, so that control sees only the second of the
 * two. Control is told in a short record, since it notices phones that get no further. One that
 * comes again with the same Call-ID is left to control, which may make it another offer.
 */
#pragma once

#include <stdatomic.h>

#include "dataplane/api/challenge.h"

struct job;
struct worker;

/* All workers share it. */
struct challenger {
    _Atomic uint32_t issued;
    /* By phone: half of a digest of the phone and its last Call-ID, then until when that counts. */
    _Atomic uint64_t seen[CHALLENGE_PLACES];
};

/* For a message that is about to be diverted to the registrar. It may make the action a reply. */
void challenger_intercept(struct worker *worker, const struct job *job);

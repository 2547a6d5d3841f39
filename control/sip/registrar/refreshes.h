/*
 * The log of refreshes: REGISTERs that left a binding as it was, but for its lifetime and sequence.
 *
 * To rewrite a binding's row writes a whole page, and hardly two of a commit share one. A refresh
 * is appended to the table `refreshes` instead, and the newest of each binding is kept in memory.
 * The sweep folds them into the rows as it passes, a page at a time, and then trims the log.
 *
 * A refresh holds only while its row's `updated` is the `basis` that it names. So whatever rewrites
 * or deletes a row thereby voids its refreshes. All of this is for the registrar's thread.
 */
#pragma once

#include "control/store/store.h"

struct refresh {
    struct str aor, key;
    struct str call_id;
    uint32_t cseq, id;
    int64_t expires, updated;
    int64_t basis;
    int64_t serial; /* its place in the log */
};

/* A statement that folds the whole log, for a program that has not opened it. */
extern const char refreshes_fold_all[];

/* It only reads. A failure is left as the database's error. */
void refreshes_open(struct store *store);
void refreshes_close(struct store *store);

/* False if the row must be rewritten instead: the log has no room, or Redis has to be told. */
bool refreshes_add(struct store *store, const struct refresh *refresh);
/* What stands for the row with this `updated`, or NULL. It is valid until the job ends. */
const struct refresh *refreshes_find(const struct store *store, struct str aor, struct str key,
                                     int64_t updated);
void refreshes_fold(struct store *store, const struct refresh *refresh);
/* Between two calls of this, the caller finds and folds the refresh of every row. */
void refreshes_begin_round(struct store *store);
/* Deletes some of what earlier rounds have made needless. */
void refreshes_trim(struct store *store);

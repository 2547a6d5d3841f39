/*
 * Adds many users, all or none, in transactions that are short enough for REGISTERs to go between.
 *
 * The users are first stored in pages, where nothing reads them. One row in `imports` then accepts
 * them all. From there each page in turn is moved into `users`, also after a restart. Both tables
 * are shared through Redis, so another node goes on if this one stops. Pages that were never
 * accepted are dropped.
 *
 * A page has an entry and a tab for each user: the domain, the name, and two or four hashes as in
 * struct hashes, between spaces.
 */
#pragma once

#include "control/sip/digest/users.h"

/* `is_stuck`: an import is accepted, and cannot go on until the disk or Redis is back. */
typedef void settled_fn(void *argument, bool is_stuck);

/* Before the store starts. */
struct importer *importer_new(struct store *store, const struct users *users);
/* The store must have stopped. */
void importer_free(struct importer *importer);
/* Calls back once no accepted import is unfinished. */
void importer_wait(struct importer *importer, settled_fn *settled, void *argument);
/* After a job of those below, so that what it has left is seen to. */
void importer_wake(struct importer *importer);

/* For jobs. */

/* Returns the bytes that the disk lacks for `left` bytes of pages. It stores only if that is 0. */
int64_t importer_add_page(struct importer *importer, const char *id, const char *number,
                          const char *users, int64_t left);
/* False unless it has that many pages. */
bool importer_accept(struct importer *importer, const char *id, int64_t pages);
void importer_discard(struct importer *importer, const char *id);

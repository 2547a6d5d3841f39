/* A kind of thing that a store shares through Redis, described by its SQL. */
#pragma once

#include <stdbool.h>

struct store;

/*
 * One thing is known by one or two words, which the statements get as ?1 and ?2. The first has no
 * space. Its Redis key is "SPACE:NAME:FIRST SECOND".
 */
struct shared_kind {
    const char *name; /* NULL ends a list of kinds */
    /* The two words of those that follow ?1 and ?2, in order, and at most ?3. */
    const char *list;
    /*
     * Its rows. The first column is when it expires, in milliseconds, or NULL. The others are the
     * value in Redis, which is a stored format: a change to them needs a new kind.
     */
    const char *read;
    /* Run for each such row, with its columns from ?3 on. */
    const char *write[2];
    const char
        *remove; /* NULL if it only ever expires, so that Redis's loss of it is no loss here */
    const char *weigh; /* what it adds to the store's tally; NULL for nothing */
    /* Another node has changed or removed it. */
    void (*changed)(struct store *store, const char *first);
    bool is_detail; /* of another kind, so an import does not list it */
};

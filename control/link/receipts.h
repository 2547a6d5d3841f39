/*
 * The submissions that nobody else would send again: those from a stream, and the responses to one.
 * Each is kept until the dataplane says what came of it, so a dataplane's death loses none.
 */
#pragma once

#include <glib.h>

#include "dataplane/api/record.h"

struct receipts {
    GPtrArray *pending; /* in order; NULL for those that are settled */
    guint oldest;       /* the place of the first that is not */
    uint64_t first;     /* the number of place 0 */
    size_t bytes;
};

void receipts_init(struct receipts *receipts);
void receipts_clear(struct receipts *receipts);
/* Numbers and keeps it. It is written to `out` too, unless that is NULL. */
void receipts_add(struct receipts *receipts, const struct api_submit *submit, struct str message,
                  struct evbuffer *out);
/* Any other number than a pending one is passed over. */
void receipts_settle(struct receipts *receipts, uint64_t number);
/* Writes them all, for a new dataplane. Returns how many it has given up instead. */
unsigned receipts_replay(struct receipts *receipts, struct evbuffer *out);

static inline uint64_t receipts_latest(const struct receipts *receipts)
{
    return receipts->first + receipts->pending->len - 1;
}

/* Whether that one is, and all before it. */
static inline bool receipts_are_settled(const struct receipts *receipts, uint64_t number)
{
    return number < receipts->first + receipts->oldest;
}

/*
 * The latest messages that were refused or dropped. Each worker has such a list, and so has
 * control. Once it is full, the cause that has the most loses its oldest, so a flood displaces only
 * itself.
 */
#pragma once

#include "dataplane/api/verdict.h"
#include "dataplane/api/why.h"
#include "dataplane/sip/message.h"

#define REFUSALS_KEPT 1000
#define REFUSAL_KINDS (VERDICT_COUNT + API_CAUSE_COUNT)

/* Each text is cut to its array, and is read with API_FIELD(). */
struct api_refusal {
    uint64_t time; /* microseconds since 1970 */
    struct sip_flow source;
    uint16_t verdict;
    uint16_t status; /* 0 if nothing was answered */
    struct sip_measure measure;
    struct api_why why;
    char method[16]; /* of a response, its CSeq's */
    char line[160];
    char call_id[256];
    char from[96];
    char detail[128]; /* what the refuser has to add, in words */
};

/* Zeros are an empty list. */
struct refusals {
    uint16_t count;
    uint16_t counts[REFUSAL_KINDS], oldest[REFUSAL_KINDS], newest[REFUSAL_KINDS];
    uint16_t newer[REFUSALS_KEPT]; /* the next of the same kind */
    struct api_refusal list[REFUSALS_KEPT];
};

/* A first challenge is the usual way to authenticate, and no refusal. */
bool verdict_refuses(enum verdict verdict);
/* The place for one more, which the caller fills. */
struct api_refusal *refusals_take(struct refusals *refusals, enum verdict verdict,
                                  enum api_cause cause);
/*
 * Adds one with the time and the message's texts, and zeros for the rest. `msg` may be malformed,
 * or NULL where nothing was read. `why` may be NULL.
 */
struct api_refusal *refusals_add(struct refusals *refusals, enum verdict verdict,
                                 const struct api_why *why, const struct sip_msg *msg);
/* A text that is cut ends in "...". */
void refusal_copy(char *field, size_t size, struct str text);

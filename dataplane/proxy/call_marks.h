/*
 * A call's attempts and dialogs. Each is one word: a fingerprint, the legs that it crosses, and
 * its state.
 */
#pragma once

#include "dataplane/tables/calls.h"

enum mark_state {
    MARK_RATE, /* of the early dialog before it, in the place of a fingerprint */
    MARK_INVITING,
    MARK_UPDATING,
    MARK_ANSWERED, /* kept so that a retransmission is known for one */
    MARK_DIALOG,
    MARK_CLOSING, /* a BYE is under way */
    MARK_ENDED,   /* kept so that a late 2xx does not revive it */
    MARK_EARLY,   /* an early dialog that has had SDP; see offer_answer.c */
};

#define MARK_STATE_MASK 7U
#define MARK_LEGS_SHIFT 3
#define MARK_FINGERPRINT_SHIFT (MARK_LEGS_SHIFT + CALL_LEGS)

#define STATE_BIT(state) (1U << (state))
#define PENDING_STATES (STATE_BIT(MARK_INVITING) | STATE_BIT(MARK_UPDATING))
#define LIVE_STATES (STATE_BIT(MARK_DIALOG) | STATE_BIT(MARK_CLOSING))
#define PAST_STATES (STATE_BIT(MARK_ANSWERED) | STATE_BIT(MARK_ENDED))
#define ATTEMPT_STATES (PENDING_STATES | STATE_BIT(MARK_ANSWERED))
#define DIALOG_STATES (LIVE_STATES | STATE_BIT(MARK_ENDED))

static inline enum mark_state mark_state(uint32_t mark)
{
    return mark & MARK_STATE_MASK;
}

static inline bool mark_in(uint32_t mark, unsigned states)
{
    return STATE_BIT(mark_state(mark)) & states;
}

static inline unsigned mark_legs(uint32_t mark)
{
    return mark >> MARK_LEGS_SHIFT & ((1U << CALL_LEGS) - 1);
}

static inline uint32_t mark_make(uint32_t id, unsigned legs, enum mark_state state)
{
    return id << MARK_FINGERPRINT_SHIFT | legs << MARK_LEGS_SHIFT | state;
}

static inline void mark_set_state(uint32_t *mark, enum mark_state state)
{
    *mark = (*mark & ~MARK_STATE_MASK) | state;
}

/* Which states a call has marks in, and which legs the marks of each state cross. */
struct mark_summary {
    unsigned states;
    unsigned dialogs;
    uint32_t legs; /* CALL_LEGS bits for each state */
};

static inline unsigned legs_in(struct mark_summary summary, enum mark_state state)
{
    return summary.legs >> CALL_LEGS * state & ((1U << CALL_LEGS) - 1);
}

static inline unsigned pending_legs(struct mark_summary summary)
{
    return legs_in(summary, MARK_INVITING) | legs_in(summary, MARK_UPDATING);
}

static inline unsigned live_legs(struct mark_summary summary)
{
    return legs_in(summary, MARK_DIALOG) | legs_in(summary, MARK_CLOSING);
}

static inline struct mark_summary marks_summarize(const struct calls *calls, struct call *call)
{
    struct mark_summary summary = {0};

    for (unsigned i = 0; i < call->mark_count; i++) {
        uint32_t mark = *call_mark(calls, call, i);
        summary.states |= STATE_BIT(mark_state(mark));
        summary.dialogs += mark_in(mark, LIVE_STATES);
        summary.legs |= mark_legs(mark) << CALL_LEGS * mark_state(mark);
    }
    return summary;
}

static inline uint32_t *marks_find(const struct calls *calls, struct call *call, uint32_t id,
                                   unsigned states)
{
    for (unsigned i = 0; i < call->mark_count; i++) {
        uint32_t *mark = call_mark(calls, call, i);
        if ((*mark ^ mark_make(id, 0, 0)) >> MARK_FINGERPRINT_SHIFT == 0 && mark_in(*mark, states))
            return mark;
    }
    return NULL;
}

/* Where the oldest of the past is, if more than `spared` are; else the count of marks. */
static inline unsigned marks_oldest_past(const struct calls *calls, struct call *call,
                                         unsigned spared)
{
    unsigned oldest = call->mark_count;
    unsigned past = 0;

    for (unsigned i = call->mark_count; i-- > 0;)
        if (mark_in(*call_mark(calls, call, i), PAST_STATES) && ++past > spared)
            oldest = i;
    return oldest;
}

/*
 * Makes room by forgetting the oldest of the past; not the last two while there is other room,
 * since another fork may yet answer those. Other marks may move. NULL if it is full.
 */
static inline uint32_t *marks_add(struct calls *calls, struct call *call, uint32_t mark)
{
    unsigned at = USUALLY(call->mark_count < CALL_MARKS) ? call->mark_count
                                                         : marks_oldest_past(calls, call, 2);

    if (at == call->mark_count && !call_grow_marks(calls, call) &&
        (at = marks_oldest_past(calls, call, 0)) == call->mark_count)
        return NULL;
    for (; at + 1 < call->mark_count; at++)
        *call_mark(calls, call, at) = *call_mark(calls, call, at + 1);
    *call_mark(calls, call, at) = mark;
    return call_mark(calls, call, at);
}

static inline void marks_move(const struct calls *calls, struct call *call, unsigned states,
                              enum mark_state to)
{
    for (unsigned i = 0; i < call->mark_count; i++)
        if (mark_in(*call_mark(calls, call, i), states))
            mark_set_state(call_mark(calls, call, i), to);
}

static inline void marks_remove(const struct calls *calls, struct call *call, unsigned states)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < call->mark_count; i++)
        if (!mark_in(*call_mark(calls, call, i), states))
            *call_mark(calls, call, kept++) = *call_mark(calls, call, i);
    call->mark_count = (uint8_t)kept;
}

/* With the last mark in one of these states goes whatever was still pending. */
static inline void marks_end_unless(const struct calls *calls, struct call *call, unsigned states)
{
    if (!(marks_summarize(calls, call).states & states))
        call->mark_count = 0;
}

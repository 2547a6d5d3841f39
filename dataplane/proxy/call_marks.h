/*
 * A call's attempts and dialogs. Each is one word: a fingerprint, the legs that it crosses, and
 * its state.
 */
#pragma once

#include "dataplane/tables/calls.h"

enum mark_state {
    MARK_INVITING = 1,
    MARK_UPDATING,
    MARK_ANSWERED, /* kept so that a retransmission is known for one */
    MARK_DIALOG,
    MARK_CLOSING, /* a BYE is under way */
    MARK_ENDED,   /* kept so that a late 2xx does not revive it */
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

/* Makes room by forgetting the oldest of the past. Other marks may move. NULL if it is full. */
static inline uint32_t *marks_add(struct calls *calls, struct call *call, uint32_t mark)
{
    unsigned at = call->mark_count;

    if (call->mark_count >= CALL_MARKS)
        for (at = 0; at < call->mark_count && !mark_in(*call_mark(calls, call, at), PAST_STATES);)
            at++;
    if (at == call->mark_count && !call_grow_marks(calls, call))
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

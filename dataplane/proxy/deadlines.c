/* Ends the attempts and dialogs whose time has run out. */
#include "dataplane/proxy/call_marks.h"
#include "dataplane/proxy/settle.h"

#define SWEEP_INTERVAL (TICKS_PER_SECOND / 2)
#define SWEEP_STEP 1024
#define SWEEP_EXPIRIES 32

/* It needs no journal: the store has each call's deadline. */
static void expire(struct reservations *reservations, struct call *call)
{
    struct calls *calls = &reservations->calls;
    unsigned states = marks_summarize(calls, call).states;

    if (reservations->now >= call->attempt_deadline)
        marks_move(calls, call, PENDING_STATES, MARK_ANSWERED);
    if (states & STATE_BIT(MARK_CLOSING) && reservations->now >= call->bye_deadline) {
        marks_move(calls, call, STATE_BIT(MARK_CLOSING), MARK_ENDED);
        marks_end_unless(calls, call, LIVE_STATES);
    }
    if (states & LIVE_STATES && reservations->now >= call->session_deadline)
        marks_move(calls, call, LIVE_STATES, MARK_ENDED);
    settle(reservations, call, true);
}

bool reservations_sweep(struct reservations *reservations)
{
    struct calls *calls = &reservations->calls;
    ticks_t now = reservations->now;

    if (now < reservations->next_sweep)
        return false;
    uint32_t at = reservations->sweep_position;
    if (!at) {
        uint32_t shrinkings = reservations->tables->tunnels.shrinkings;
        reservations->refitting = shrinkings != reservations->shrinkings;
        reservations->shrinkings = shrinkings;
    }
    ticks_t due = reservations->refitting ? UINT32_MAX : now;
    uint32_t end = min_u32(at + SWEEP_STEP, calls->entry_pool.high_water);
    for (unsigned expired = 0; at < end && expired < SWEEP_EXPIRIES; at++) {
        /* Less one, a free entry's 0 is the end of time. */
        if (calls->deadlines[at] - 1 < due) {
            expire(reservations, &calls->entries[at]);
            expired++;
        }
    }
    bool more = at < calls->entry_pool.high_water;
    reservations->sweep_position = more ? at : 0;
    reservations->refitting &= more;
    if (!more)
        reservations->next_sweep = now + SWEEP_INTERVAL;
    return more;
}

#include "dataplane/proxy/holds.h"

#include "dataplane/proxy/call_marks.h"
#include "dataplane/proxy/saved_call.h"
#include "dataplane/proxy/settle.h"

/* The call's two marks. */
enum {
    TEMPORARY,
    CONFIRMED
};

static void change(struct call *call, const struct api_hold *hold, ticks_t deadline)
{
    if (hold->op == API_HOLD_RESERVE) {
        bool pending = mark_state(call->marks[TEMPORARY]) == MARK_INVITING;
        call->invite_rate = max_u32(hold->rate, pending ? call->invite_rate : 0);
        call->attempt_deadline = deadline;
        call->marks[TEMPORARY] = mark_make(0, 1, MARK_INVITING);
        return;
    }
    call->marks[TEMPORARY] = mark_make(0, 0, MARK_ANSWERED);
    if (hold->op == API_HOLD_CONFIRM) {
        call->confirmed_rate = hold->rate;
        call->session_deadline = deadline;
        call->marks[CONFIRMED] = mark_make(0, 1, MARK_DIALOG);
    } else if (hold->op == API_HOLD_RELEASE) {
        call->marks[CONFIRMED] = mark_make(0, 0, MARK_ENDED);
    }
}

/* Whether it would fit once all that is temporary had gone. */
static bool is_only_contended(const struct reservations *reservations, const struct call *call,
                              const struct api_hold *hold)
{
    const struct tunnel *tunnel = &reservations->tables->tunnels.slots[hold->slot];
    struct api_tunnel_state state = tunnel_state(tunnel);

    return (uint64_t)state.confirmed + state.overdraft + hold->rate <=
           (uint64_t)tunnel->capacity + call->legs[0].share.confirmed;
}

enum verdict holds_apply(struct reservations *reservations, const struct api_hold *hold,
                         struct str call_id)
{
    uint64_t key = holds_key(&reservations->tables->keys, hold, call_id);
    struct call *call = calls_find(&reservations->calls, key);

    if (!hold->slot)
        return VERDICT_NO_SUCH_TUNNEL;
    if (hold->rate > SDP_MAX_RATE)
        return VERDICT_TUNNEL_FULL;
    if (!call && hold->op > API_HOLD_CONFIRM)
        return VERDICT_NONE;
    if (!call) {
        if (!(call = calls_add(&reservations->calls, key, call_id, reservations->now)))
            return VERDICT_CALLS_FULL;
        call->legs[0].tunnel = hold->slot;
        call->mark_count = 2;
        call->marks[TEMPORARY] = mark_make(0, 0, MARK_ANSWERED);
        call->marks[CONFIRMED] = mark_make(0, 0, MARK_ENDED);
    }
    const struct call before = *call;
    change(call, hold, ticks_after(reservations->now, hold->seconds));
    /* A release frees the entry, so it is journalled first. Nothing can refuse it. */
    if (hold->op == API_HOLD_RELEASE)
        call_save(reservations, call);
    enum verdict verdict = settle(reservations, call, false);
    if (verdict == VERDICT_TUNNEL_FULL && is_only_contended(reservations, &before, hold))
        verdict = VERDICT_HOP_CONTENDED;
    if (verdict) {
        *call = before;
        settle(reservations, call, true);
    } else if (hold->op == API_HOLD_CONFIRM) {
        call_save(reservations, call);
    }
    return verdict;
}

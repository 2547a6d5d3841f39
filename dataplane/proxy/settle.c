#include "dataplane/proxy/settle.h"

#include "dataplane/proxy/call_marks.h"
#include "dataplane/proxy/call_need.h"

static uint64_t source_of(const struct call *call, const struct call_leg *leg)
{
    uint64_t mixed = ((uint64_t)leg->tunnel << 32 | call->source) * 0x9e3779b97f4a7c15;
    return mixed ^ mixed >> 32;
}

static __attribute__((noinline)) enum verdict resize_leg(struct reservations *reservations,
                                                         const struct call *call,
                                                         struct call_leg *leg, uint32_t confirmed,
                                                         uint32_t wanted, bool overdraw)
{
    struct tunnels *tunnels = &reservations->tables->tunnels;
    struct tunnel *tunnel = &tunnels->slots[leg->tunnel];
    uint32_t had = share_total(&leg->share);
    uint32_t charged = had;

    if (RARELY(!overdraw && wanted > had && tunnel->down))
        return VERDICT_TUNNEL_DOWN;
    uint32_t call_cap = tunnel->max_call_rate;
    if (RARELY(!overdraw && wanted > had && call_cap && wanted > call_cap))
        return VERDICT_CALL_RATE_CAPPED;

    if (RARELY(leg->capped && wanted > had)) {
        uint32_t cap = sip_tighter(overdraw ? 0 : tunnel->max_source_rate, UINT32_MAX);
        if (source_take(tunnels, source_of(call, leg), wanted - had, cap)) {
            charged = wanted;
        } else if (overdraw) {
            source_give_back(tunnels, source_of(call, leg), had);
            leg->capped = false;
        } else {
            return VERDICT_SOURCE_RATE_CAPPED;
        }
    }
    ledger_post(&reservations->ledger);
    bool resized = tunnel_resize(tunnel, &leg->share, confirmed, wanted - confirmed, overdraw);
    if (RARELY(leg->capped))
        source_give_back(tunnels, source_of(call, leg), charged - share_total(&leg->share));
    return resized ? VERDICT_NONE : VERDICT_TUNNEL_FULL;
}

static ticks_t next_deadline(const struct call *call, unsigned states)
{
    ticks_t deadline = states & PENDING_STATES ? call->attempt_deadline : UINT32_MAX;
    deadline =
        min_u32(deadline, states & STATE_BIT(MARK_CLOSING) ? call->bye_deadline : UINT32_MAX);
    return min_u32(deadline, states & LIVE_STATES ? call->session_deadline : UINT32_MAX);
}

enum verdict settle(struct reservations *reservations, struct call *call, bool overdraw)
{
    struct mark_summary marks = marks_summarize(&reservations->calls, call);
    ticks_t deadline = next_deadline(call, marks.states);

    for (unsigned i = 0; i < CALL_LEGS && call->legs[i].tunnel; i++) {
        uint32_t confirmed = live_legs(marks) >> i & 1 ? call->confirmed_rate : 0;
        uint32_t pending = max_u32(legs_in(marks, MARK_INVITING) >> i & 1 ? call->invite_rate : 0,
                                   legs_in(marks, MARK_UPDATING) >> i & 1 ? call->update_rate : 0);
        uint32_t wanted = max_u32(confirmed, pending);
        struct api_tunnel_state *share = &call->legs[i].share;
        if (USUALLY(!share->overdraft && !reservations->refitting)) {
            if (confirmed == share->confirmed && wanted - confirmed == share->temporary)
                continue;
            if (wanted <= share_total(share) && !call->legs[i].capped) {
                ledger_resize(&reservations->ledger,
                              &reservations->tables->tunnels.slots[call->legs[i].tunnel], share,
                              confirmed, wanted - confirmed);
                continue;
            }
        }
        enum verdict verdict =
            resize_leg(reservations, call, &call->legs[i], confirmed, wanted, overdraw);
        if (RARELY(verdict))
            return verdict;
        /* The next sweep moves it into the tunnel, if room has come free by then. */
        if (RARELY(share->overdraft))
            deadline = min_u32(deadline, reservations->now + 1);
    }
    if (RARELY(call->has_path))
        call_need_tell(reservations, call);
    if (marks.states & (PENDING_STATES | LIVE_STATES))
        *call_deadline(&reservations->calls, call) = deadline;
    else
        calls_remove(&reservations->calls, call);
    return VERDICT_NONE;
}

void call_forget(struct reservations *reservations, struct call *call)
{
    call->mark_count = 0;
    call->has_path = false; /* it has not ended: the store knows better */
    settle(reservations, call, true);
    ledger_post(&reservations->ledger);
}

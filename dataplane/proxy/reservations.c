#include "dataplane/proxy/reservations.h"

#include "dataplane/proxy/call_marks.h"
#include "dataplane/proxy/call_need.h"
#include "dataplane/proxy/offer_answer.h"
#include "dataplane/proxy/saved_call.h"
#include "dataplane/proxy/settle.h"
#include "dataplane/sip/trace.h"

/* A call is known by its caller's tag, which a request from the callee has in To. */
static __rte_noinline struct call *search_call(const struct calls *calls,
                                               const struct call_event *event)
{
    struct call *call = calls_find(calls, event->from);

    return call || !event->to ? call : calls_find(calls, event->to);
}

ALWAYS_INLINE struct call *find_call(struct reservations *reservations, struct call *hint,
                                     const struct call_event *event)
{
    if (USUALLY(hint && (hint->key == event->from || (event->to && hint->key == event->to))))
        return hint;
    return search_call(&reservations->calls, event);
}

/* A dialog is known by the other tag. */
static uint32_t dialog_of(const struct call *call, const struct call_event *event)
{
    return (uint32_t)(call->key == event->from ? event->to : event->from);
}

bool reservations_is_up(struct reservations *reservations, struct call *hint,
                        const struct call_event *event)
{
    const struct calls *calls = &reservations->calls;
    struct call *call = find_call(reservations, hint, event);

    if (!call || call->unproved)
        return false;
    struct mark_summary marks = marks_summarize(calls, call);
    if (event->method != SIP_INVITE && !marks.dialogs)
        return marks.states & STATE_BIT(MARK_INVITING);
    return marks_find(calls, call, dialog_of(call, event),
                      event->method == SIP_INVITE ? STATE_BIT(MARK_DIALOG) : LIVE_STATES);
}

/* The bit of the call's leg in `tunnel`, which is added if need be; 0 if there is no room. */
static unsigned leg_in(struct reservations *reservations, struct call *call,
                       const struct tunnel *tunnel, const struct ip_addr *source, unsigned in_use)
{
    unsigned i = 0;

    while (i < CALL_LEGS && call->legs[i].tunnel != tunnel->slot)
        i++;
    if (i < CALL_LEGS)
        return 1U << i;
    i = (unsigned)__builtin_ctz(~in_use);
    if (i == CALL_LEGS)
        return 0;
    call->legs[i] = (struct call_leg){.tunnel = tunnel->slot, .capped = tunnel->max_source_rate};
    if (call->legs[i].capped && !call->source)
        call->source =
            (uint32_t)digest_address(&reservations->tables->keys, DIGEST_ADDRESS, source) | 1;
    return 1U << i;
}

/* Adds to `legs` those of the admission's tunnels. False if they cannot all be kept. */
static bool add_legs(struct reservations *reservations, struct call *call,
                     const struct mark_summary *marks, const struct admission *admission,
                     unsigned *legs)
{
    for (size_t i = 0; i < ARRAY_SIZE(admission->tunnels); i++) {
        if (!admission->tunnels[i])
            continue;
        unsigned leg = leg_in(reservations, call, admission->tunnels[i], admission->source,
                              live_legs(*marks) | pending_legs(*marks) | *legs);
        if (!leg)
            return false;
        *legs |= leg;
    }
    return true;
}

static bool is_tracked(const struct admission *admission)
{
    return admission->tunnels[0] || admission->tunnels[1] || admission->authenticates ||
           admission->far_end;
}

static uint32_t rate_asked(const struct reservations *reservations, const struct call *call,
                           const struct mark_summary *marks, const struct call_event *event)
{
    if (event->sdp.present)
        return sdp_total(&event->sdp);
    if (marks->dialogs)
        return call->confirmed_rate;
    return marks->states & STATE_BIT(MARK_INVITING) ? call->invite_rate
                                                    : reservations->policy->default_rates.other;
}

static enum verdict add_attempt(struct reservations *reservations, struct call *call,
                                const struct call_event *event, const struct admission *admission)
{
    const struct api_policy *policy = reservations->policy;
    struct calls *calls = &reservations->calls;
    struct mark_summary marks = marks_summarize(calls, call);
    enum mark_state state = event->method == SIP_INVITE ? MARK_INVITING : MARK_UPDATING;
    uint32_t *mark = marks_find(calls, call, event->attempt, ATTEMPT_STATES);
    /* Inside a dialog it crosses what the call does. */
    unsigned legs = !event->to ? 0 : live_legs(marks) ? live_legs(marks) : pending_legs(marks);
    bool has_room = legs || add_legs(reservations, call, &marks, admission, &legs);

    /* A retransmission. Only another fork of a kept request can add to its attempt. */
    if (mark && (mark_state(*mark) == MARK_ANSWERED || !(legs & ~mark_legs(*mark))))
        return VERDICT_NONE;
    if (!has_room || (!mark && !(mark = marks_add(calls, call, MARK_ANSWERED))))
        return VERDICT_CALLS_FULL;

    uint32_t *rate = state == MARK_INVITING ? &call->invite_rate : &call->update_rate;
    const uint32_t mark_before = *mark;
    const uint32_t rate_before = *rate;
    const ticks_t deadline_before = call->attempt_deadline;
    uint32_t wait = policy->transaction_timeout + (admission->kept ? policy->timer_c : 0);

    *rate = max_u32(rate_asked(reservations, call, &marks, event),
                    marks.states & STATE_BIT(state) ? *rate : 0);
    *mark = mark_make(event->attempt, legs | mark_legs(*mark), state);
    call->attempt_deadline = max_u32(ticks_after(reservations->now, wait),
                                     marks.states & PENDING_STATES ? deadline_before : 0);
    enum verdict verdict = settle(reservations, call, false);
    if (RARELY(verdict)) {
        *mark = mark_before;
        *rate = rate_before;
        call->attempt_deadline = deadline_before;
    } else if (!mark_in(mark_before, PENDING_STATES)) {
        offer_answer_request(calls, call, event, !(marks.states & STATE_BIT(MARK_INVITING)));
    }
    return verdict;
}

enum verdict reservations_admit(struct reservations *reservations, struct call *hint,
                                const struct call_event *event, const struct admission *admission)
{
    struct call *call = find_call(reservations, hint, event);

    if (!is_tracked(admission) && !(call && event->to))
        return VERDICT_NONE;
    if (!call) {
        uint64_t key = admission->from_callee ? event->to : event->from;
        if (!(call = calls_add(&reservations->calls, key, admission->call_id, reservations->now)))
            return VERDICT_CALLS_FULL;
    }
    enum verdict verdict = add_attempt(reservations, call, event, admission);
    if (RARELY(verdict))
        settle(reservations, call, true);
    return verdict;
}

RARE enum path_demand reservations_path_demand(struct reservations *reservations, struct call *hint,
                                               const struct call_event *event, uint32_t far_end)
{
    struct call *call = find_call(reservations, hint, event);
    struct mark_summary marks =
        call ? marks_summarize(&reservations->calls, call) : (struct mark_summary){0};

    /* One that has been sent on with no path is not given one as it comes again. */
    if (!marks.dialogs && (!call || !call->has_path))
        return far_end && !(call &&
                            marks_find(&reservations->calls, call, event->attempt, ATTEMPT_STATES))
                   ? PATH_MORE
                   : PATH_NONE;
    if (!call->has_path)
        return PATH_NONE;
    if (!event->to)
        return marks_find(&reservations->calls, call, event->attempt, PENDING_STATES) ? PATH_ASKED
                                                                                      : PATH_MORE;
    if (!marks.dialogs)
        return rate_asked(reservations, call, &marks, event) > call->invite_rate ? PATH_MORE
                                                                                 : PATH_WITHIN;
    return rate_asked(reservations, call, &marks, event) > call->confirmed_rate ? PATH_MORE
                                                                                : PATH_WITHIN;
}

RARE uint64_t reservations_ask_for_path(struct reservations *reservations,
                                        const struct call_event *event, uint32_t far_end)
{
    struct call *call = search_call(&reservations->calls, event);

    return call && call_need_begin(reservations, call, far_end) ? call->key : 0;
}

/* All the dialogs of a call share one reservation, which is the dearest one's. */
static void confirm(struct reservations *reservations, struct call *call, unsigned legs,
                    uint32_t rate, const struct call_event *event)
{
    struct calls *calls = &reservations->calls;
    uint32_t *dialog = marks_find(calls, call, dialog_of(call, event), LIVE_STATES);
    bool others = marks_summarize(calls, call).dialogs > (dialog != NULL);

    call->confirmed_rate = max_u32(rate, others ? call->confirmed_rate : 0);
    call->only_updated =
        event->method != SIP_INVITE && (call->only_updated || (!dialog && !others));
    /* A call that passes this node twice is confirmed once for each pass. */
    if (dialog)
        *dialog |= legs << MARK_LEGS_SHIFT;
    else
        marks_add(calls, call, mark_make(dialog_of(call, event), legs, MARK_DIALOG));

    uint32_t lifetime = sip_tighter(event->session_expires, reservations->policy->longest_call);
    call->session_deadline =
        max_u32(ticks_after(reservations->now, lifetime), others ? call->session_deadline : 0);
}

static void on_success(struct reservations *reservations, struct call *call, uint32_t attempt,
                       const struct call_event *event)
{
    struct calls *calls = &reservations->calls;
    uint32_t id = dialog_of(call, event);
    const uint32_t *dialog = marks_find(calls, call, id, DIALOG_STATES);
    bool is_up = dialog;

    if (dialog && (mark_state(attempt) == MARK_ANSWERED || mark_state(*dialog) == MARK_ENDED))
        return;
    if (event->method == SIP_INVITE) {
        call->unproved = false;
        confirm(reservations, call, mark_legs(attempt),
                offer_answer_response(calls, call, id, event), event);
        return;
    }
    uint32_t rate = event->sdp.present ? sdp_agreed(&call->offer, &event->sdp) : call->update_rate;
    bool inviting = marks_summarize(calls, call).states & STATE_BIT(MARK_INVITING);
    if (inviting && event->sdp.present)
        offer_answer_agree(calls, call, id, rate);
    if (is_up || (!inviting && mark_state(attempt) != MARK_ANSWERED))
        confirm(reservations, call, mark_legs(attempt), rate, event);
}

static bool on_answer(struct reservations *reservations, struct call *call,
                      const struct call_event *event)
{
    struct calls *calls = &reservations->calls;
    uint32_t *attempt = marks_find(calls, call, event->attempt, ATTEMPT_STATES);
    bool invite_fails = event->method == SIP_INVITE && event->status >= 300;

    if (RARELY(!attempt)) {
        /* It rang through a crash, and its UPDATE was taken for one in a call that is up. */
        if (invite_fails && call->only_updated)
            call->mark_count = 0;
        return false;
    }
    uint32_t before = *attempt;
    if (event->status >= 300 && mark_in(before, PENDING_STATES))
        offer_answer_refusal(calls, call, attempt);
    if (event->status >= 200)
        mark_set_state(attempt, MARK_ANSWERED);
    if (RARELY(invite_fails)) {
        marks_end_unless(calls, call, LIVE_STATES | STATE_BIT(MARK_INVITING));
    } else if (event->status / 100 == 2) {
        on_success(reservations, call, before, event);
    } else if (mark_state(before) == MARK_INVITING && event->status != SIP_TRACE) {
        call->attempt_deadline = max_u32(
            call->attempt_deadline, ticks_after(reservations->now, reservations->policy->timer_c));
        if (event->sdp.present)
            offer_answer_response(calls, call, dialog_of(call, event), event);
    }
    return true;
}

static void on_prack(struct calls *calls, struct call *call, const struct call_event *event)
{
    struct mark_summary marks = marks_summarize(calls, call);
    uint32_t id = dialog_of(call, event);

    if (!event->sdp.present || event->status / 100 == 1)
        return;
    if (!event->status)
        offer_answer_prack(calls, call, id, &event->sdp);
    else if (marks.states & STATE_BIT(MARK_INVITING))
        offer_answer_agree(calls, call, id, sdp_agreed(&call->offer, &event->sdp));
    else if (marks_find(calls, call, id, LIVE_STATES))
        call->confirmed_rate = max_u32(sdp_agreed(&call->offer, &event->sdp),
                                       marks.dialogs > 1 ? call->confirmed_rate : 0);
}

static void on_end(struct calls *calls, struct call *call, const struct call_event *event)
{
    uint32_t *dialog = marks_find(calls, call, dialog_of(call, event), LIVE_STATES);

    if (!dialog)
        return;
    mark_set_state(dialog, MARK_ENDED);
    marks_end_unless(calls, call, LIVE_STATES);
}

static void on_bye(struct reservations *reservations, struct call *call,
                   const struct call_event *event)
{
    uint32_t *dialog = marks_find(&reservations->calls, call, dialog_of(call, event), LIVE_STATES);

    if (dialog && !event->status && mark_state(*dialog) == MARK_DIALOG) {
        mark_set_state(dialog, MARK_CLOSING);
        call->bye_deadline =
            ticks_after(reservations->now, reservations->policy->transaction_timeout);
    } else if (dialog && event->status >= 300) {
        mark_set_state(dialog, MARK_DIALOG);
    }
}

static void on_ack(struct reservations *reservations, struct call *call,
                   const struct call_event *event)
{
    struct calls *calls = &reservations->calls;

    if (!event->sdp.present || !marks_find(calls, call, dialog_of(call, event), LIVE_STATES))
        return;
    /* SDP that answers no offer is out of turn, and may only add. */
    bool may_shrink = call->awaits_answer && marks_summarize(calls, call).dialogs == 1;
    call->confirmed_rate =
        max_u32(sdp_agreed(&call->offer, &event->sdp), may_shrink ? 0 : call->confirmed_rate);
    call->awaits_answer = false;
}

bool reservations_observe(struct reservations *reservations, struct call *hint,
                          const struct call_event *event)
{
    struct calls *calls = &reservations->calls;
    struct call *call = find_call(reservations, hint, event);
    bool known = true;

    /* So that a 2xx which is repeated late is not taken for a call that was missed. */
    if (event->status ? event->ends_dialog && event->status >= 300 : event->method == SIP_BYE)
        calls_note_ended(calls, event->from + event->to);
    if (!call) {
        /* It may have rung through a crash, and still have its path. */
        if (event->method == SIP_INVITE && event->status >= 300 && reservations->policy->has_paths)
            call_need_tell_none(reservations, event->from, API_CALL_ENDED);
        return false;
    }
    if (event->ends_dialog)
        on_end(calls, call, event);
    if (event->method == SIP_BYE)
        on_bye(reservations, call, event);
    else if (event->method == SIP_ACK)
        on_ack(reservations, call, event);
    else if (event->method == SIP_PRACK)
        on_prack(calls, call, event);
    else if (event->method == SIP_INVITE || event->method == SIP_UPDATE)
        known = on_answer(reservations, call, event);
    if (RARELY(call->has_path) && event->method == SIP_INVITE && event->status >= 200)
        call_need_tell_final(reservations, call, event);
    if (event->status / 100 != 1)
        call_save(reservations, call);
    /* Ringing only puts a deadline off. The sweep will find that out at the old one. */
    if (event->status / 100 != 1 || event->sdp.present)
        settle(reservations, call, true);
    return known;
}

void reservations_adopt(struct reservations *reservations, const struct call_event *event,
                        const struct admission *admission)
{
    struct calls *calls = &reservations->calls;
    struct call *call = find_call(reservations, NULL, event);
    unsigned legs = 0;

    if (!is_tracked(admission) || calls_has_ended(calls, event->from + event->to) ||
        (call ? !call->adopted && !call->only_updated
              : !(call = calls_add(calls, event->from, admission->call_id, reservations->now))))
        return;
    struct mark_summary marks = marks_summarize(calls, call);
    uint32_t *dialog = marks_find(calls, call, dialog_of(call, event), DIALOG_STATES);
    call->adopted = true;
    call->unproved |= admission->unproved;
    call->only_updated = false;
    add_legs(reservations, call, &marks, admission, &legs);
    if (dialog) {
        *dialog |= legs << MARK_LEGS_SHIFT;
    } else {
        /* If the ACK has SDP, then this was the offer. */
        call->offer = event->sdp;
        call->awaits_answer = true;
        confirm(reservations, call, legs,
                event->sdp.present ? sdp_total(&event->sdp)
                                   : reservations->policy->default_rates.other,
                event);
    }
    call->has_path |= admission->far_end != 0;
    call_need_begin(reservations, call, admission->far_end);
    call_save(reservations, call);
    settle(reservations, call, true);
}

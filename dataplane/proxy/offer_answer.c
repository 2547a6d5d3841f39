#include "dataplane/proxy/offer_answer.h"

#include "dataplane/proxy/call_marks.h"

/* Past these, a dialog whose 2xx has no SDP holds all that was offered. */
#define MOST_EARLY_DIALOGS 8
#define LARGEST_EARLY_RATE (UINT32_MAX >> MARK_FINGERPRINT_SHIFT)
/* In the place of an early dialog's legs: its exchange is over, so later responses change nothing.
 */
#define AGREED 1

struct early_dialog {
    uint32_t *mark, *rate; /* NULL if it has had no SDP */
    unsigned others;
};

static struct early_dialog find_early(const struct calls *calls, struct call *call, uint32_t dialog)
{
    struct early_dialog early = {0};

    for (unsigned i = 0; i + 1 < call->mark_count; i++) {
        uint32_t *mark = call_mark(calls, call, i);
        if (mark_state(*mark) != MARK_EARLY)
            continue;
        if ((*mark ^ mark_make(dialog, 0, 0)) >> MARK_FINGERPRINT_SHIFT)
            early.others++;
        else
            early = (struct early_dialog){mark, call_mark(calls, call, i + 1), early.others};
    }
    return early;
}

static bool has_agreed(struct early_dialog early)
{
    return early.mark && mark_legs(*early.mark) & AGREED;
}

/* Returns whether it is the call's only early dialog. */
static bool note_early(struct calls *calls, struct call *call, uint32_t dialog, uint32_t rate,
                       bool agreed)
{
    struct early_dialog early = find_early(calls, call, dialog);
    uint32_t mark = mark_make(dialog, agreed ? AGREED : 0, MARK_EARLY);
    uint32_t rate_mark = mark_make(min_u32(rate, LARGEST_EARLY_RATE), 0, MARK_RATE);

    if (early.mark) {
        *early.mark = mark;
        *early.rate = rate_mark;
    } else if (early.others < MOST_EARLY_DIALOGS && marks_add(calls, call, mark) &&
               !marks_add(calls, call, rate_mark)) {
        call->mark_count--;
    }
    return !early.others;
}

void offer_answer_request(const struct calls *calls, struct call *call,
                          const struct call_event *event, bool is_first)
{
    for (unsigned i = 0; i < SDP_STREAMS; i++)
        call->earlier_offer[i] =
            call->offer.stated >> i & 1 ? (uint16_t)min_u32(call->offer.streams[i], UINT16_MAX) : 0;
    call->was_offerless = call->offerless;
    if (event->method == SIP_INVITE) {
        call->offerless = !event->sdp.present;
        if (is_first)
            marks_remove(calls, call, STATE_BIT(MARK_EARLY) | STATE_BIT(MARK_RATE));
    }
    if (event->method == SIP_INVITE || event->sdp.present) {
        call->offer = event->sdp;
        call->awaits_answer = false;
    }
}

void offer_answer_refusal(const struct calls *calls, struct call *call, const uint32_t *attempt)
{
    for (unsigned i = call->mark_count; i-- > 0 && call_mark(calls, call, i) != attempt;)
        if (mark_in(*call_mark(calls, call, i), ATTEMPT_STATES))
            return;
    call->offer.stated = 0;
    for (unsigned i = 0; i < SDP_STREAMS; i++) {
        call->offer.streams[i] = call->earlier_offer[i];
        call->offer.stated |= (call->earlier_offer[i] != 0) << i;
    }
    call->offerless = call->was_offerless;
}

uint32_t offer_answer_response(struct calls *calls, struct call *call, uint32_t dialog,
                               const struct call_event *event)
{
    struct early_dialog early = find_early(calls, call, dialog);

    /* RFC 6337 §3.1: after a reliable answer, SDP in a response is only a repeat. */
    if (has_agreed(early) || !event->sdp.present)
        return early.rate ? *early.rate >> MARK_FINGERPRINT_SHIFT : call->invite_rate;
    uint32_t rate =
        call->offerless ? sdp_total(&event->sdp) : sdp_agreed(&call->offer, &event->sdp);
    if (call->offerless) {
        call->offer = event->sdp;
        call->awaits_answer = true;
    }
    if (event->status >= 200)
        return rate;
    bool is_alone = note_early(calls, call, dialog, rate, event->reliable && !call->offerless);
    /* If the INVITE made the offer, another fork may yet answer with all of it. */
    call->invite_rate = max_u32(rate, call->offerless && is_alone ? 0 : call->invite_rate);
    return rate;
}

void offer_answer_agree(struct calls *calls, struct call *call, uint32_t dialog, uint32_t rate)
{
    bool is_alone = note_early(calls, call, dialog, rate, true);

    call->invite_rate = max_u32(rate, is_alone ? 0 : call->invite_rate);
    call->awaits_answer = false;
}

void offer_answer_prack(struct calls *calls, struct call *call, uint32_t dialog,
                        const struct sdp_rate *sdp)
{
    struct early_dialog early = find_early(calls, call, dialog);

    if (call->offerless && early.mark && !has_agreed(early)) {
        offer_answer_agree(calls, call, dialog, sdp_agreed(&call->offer, sdp));
        return;
    }
    /* RFC 6337 §2.3: this offer cannot be refused. */
    call->offer = *sdp;
    call->invite_rate = max_u32(call->invite_rate, sdp_total(sdp));
}

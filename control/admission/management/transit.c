#include "control/admission/management/transit.h"

#define MOST_WAITING 64

static void dispatch(struct passage *passage, struct letter *letter)
{
    enum sip_method method = letter->msg.method;

    if (!letter->msg.is_request && method == SIP_INVITE)
        transit_on_answer(passage, letter);
    else if (!letter->msg.is_request && method == SIP_BYE)
        transit_on_bye_answer(passage, letter);
    else if (!letter->msg.is_request)
        return;
    else if (method == SIP_INVITE)
        transit_on_invite(passage, letter);
    else if (method == SIP_ACK)
        transit_on_ack(passage, letter);
    else if (method == SIP_BYE)
        transit_on_bye(passage, letter);
    else
        transit_on_cancel(passage, letter);
}

void transit_resume(struct passage *passage)
{
    while (!passage->claimed && passage->waiting.length) {
        g_autoptr(letter_t) letter = g_queue_pop_head(&passage->waiting);
        dispatch(passage, letter);
    }
    passage_rest(passage);
}

void transit_take(struct manager *manager, struct letter *letter)
{
    struct passage *passage = passage_open(manager, letter->call_id);
    enum verdict refusal = !passage                                  ? VERDICT_CALLS_FULL
                           : passage->waiting.length >= MOST_WAITING ? VERDICT_CONTROL_BUSY
                                                                     : VERDICT_NONE;
    if (!refusal) {
        g_queue_push_tail(&passage->waiting, letter_ref(letter));
        transit_resume(passage);
    } else if (letter->msg.is_request) {
        letter_refuse(manager, letter, refusal, NULL);
    } else {
        manager->verdicts[refusal]++;
    }
}

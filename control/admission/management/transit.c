#include "control/admission/management/transit.h"

#define MOST_WAITING 64

static void dispatch(struct session *session, struct qos_msg *message)
{
    enum sip_method method = message->msg.method;

    if (!message->msg.is_request && method == SIP_INVITE)
        transit_on_answer(session, message);
    else if (!message->msg.is_request && method == SIP_BYE)
        transit_on_bye_answer(session, message);
    else if (!message->msg.is_request)
        return;
    else if (method == SIP_INVITE)
        transit_on_invite(session, message);
    else if (method == SIP_ACK)
        transit_on_ack(session, message);
    else if (method == SIP_BYE)
        transit_on_bye(session, message);
    else
        transit_on_cancel(session, message);
}

void transit_resume(struct session *session)
{
    while (!session->claimed && session->waiting.length) {
        g_autoptr(qos_msg_t) message = g_queue_pop_head(&session->waiting);
        dispatch(session, message);
    }
    session_rest(session);
}

void transit_take(struct manager *manager, struct qos_msg *message)
{
    struct session *session = session_open(manager, message->call_id);
    enum verdict refusal = !session                                  ? VERDICT_CALLS_FULL
                           : session->waiting.length >= MOST_WAITING ? VERDICT_CONTROL_BUSY
                                                                     : VERDICT_NONE;
    if (!refusal) {
        g_queue_push_tail(&session->waiting, qos_msg_ref(message));
        transit_resume(session);
    } else if (message->msg.is_request) {
        qos_msg_refuse(manager, message, refusal, NULL);
    } else {
        manager->verdicts[refusal]++;
    }
}

/* Turns messages into events for the reservations, in whichever worker owns the call. */
#pragma once

#include "dataplane/proxy/state.h"

static inline bool offers_session(const struct sip_msg *msg)
{
    return msg->method == SIP_INVITE || msg->method == SIP_UPDATE;
}

/* RFC 5057 §5.1: from the others it says only that a transaction or a subscription is unknown. */
static inline bool is_end_of_dialog(const struct sip_msg *msg)
{
    return unlikely(msg->status == 481) && msg->method != SIP_CANCEL && msg->method != SIP_PRACK &&
           msg->method != SIP_NOTIFY && msg->method != SIP_SUBSCRIBE && msg->method != SIP_REFER;
}

static inline bool concerns_reservation(const struct sip_msg *msg)
{
    return offers_session(msg) || msg->method == SIP_BYE ||
           ((msg->method == SIP_ACK || msg->method == SIP_PRACK) && msg->body.len) ||
           is_end_of_dialog(msg);
}

/* Whether deciding on the job will read a call of this worker's. */
static inline bool touches_call(const struct proxy *proxy, const struct job *job)
{
    const struct reservations *reservations = &proxy->reservations;
    return concerns_reservation(&job->msg) && proxy->policy->tracks_calls &&
           call_owner(job->ids.call_id, reservations->workers) == reservations->worker;
}

/* Inside a dialog too: the token of a call to an open number must lead to no other. */
static inline bool reaches_public_network(const struct job *job)
{
    const struct target *target = &job->target;
    bool is_public = target->in_dialog ? target->token.flags & TOKEN_PUBLIC : target->is_public;

    return unlikely(is_public) && !from_server(job) && !is_ack_or_cancel(&job->msg) &&
           !(target->in_dialog && job->msg.method == SIP_BYE);
}

/* Whether it may make a call, or must know if its call is up. For others an event will do. */
static inline bool needs_owner(const struct proxy *proxy, const struct job *job)
{
    const struct sip_msg *msg = &job->msg;

    if (!proxy->policy->tracks_calls)
        return false;
    if (!msg->is_request)
        return msg->method == SIP_INVITE && msg->status / 100 == 2;
    return offers_session(msg) || reaches_public_network(job) ||
           (job->target.in_dialog && msg->body.len &&
            proxy_interface(proxy, job->source.interface)->authenticate);
}

/* Whether the sender must prove who it is before this request may call, reserve or store. */
bool must_authenticate(struct proxy *proxy, const struct job *job);
/* For a request that is about to be sent. Returns why it may not be, or VERDICT_NONE. */
enum verdict admit_request(struct proxy *proxy, const struct job *job, const struct action *action);
/* For an offer. VERDICT_NONE unless control must see to its path before it is sent on. */
enum verdict wait_for_path(struct proxy *proxy, const struct job *job);
/* For a branch of one, once it is admitted: asks for the path, and notes it in the action. */
void admit_to_path(struct proxy *proxy, const struct job *job, struct action *action);
/* False if the call's owner cannot be told, so that the response must not be sent. */
bool admit_response(struct proxy *proxy, const struct job *job, const struct action *action);
/* If it has the dialog's token, its sender has left the call all the same (RFC 3261 §15.1.1). */
void admit_undelivered_bye(struct proxy *proxy, const struct job *job);
/* Gives back what admit_request() has just taken for a new call. */
void admit_undo(struct proxy *proxy, const struct job *job);
/* For a request that lacks bandwidth: puts the tunnel and the rate in `action->why`. */
void admit_explain(const struct proxy *proxy, const struct job *job, struct action *action,
                   enum verdict verdict);

/* Turns messages into events for the reservations, in whichever worker owns the call. */
#pragma once

#include "dataplane/proxy/proxy.h"

static inline bool needs_admission(const struct proxy *proxy, const struct sip_msg *msg)
{
    return msg->is_request && (msg->method == SIP_INVITE || msg->method == SIP_UPDATE) &&
           proxy->policy->config->tunnel_count;
}

static inline bool concerns_reservation(const struct sip_msg *msg)
{
    return msg->method == SIP_INVITE || msg->method == SIP_BYE || msg->method == SIP_UPDATE ||
           (msg->method == SIP_ACK && msg->body.len);
}

/* Whether deciding on the job will read a call of this worker's. */
static inline bool touches_call(const struct proxy *proxy, const struct job *job)
{
    const struct reservations *reservations = &proxy->reservations;
    return concerns_reservation(&job->msg) && proxy->policy->config->tunnel_count &&
           call_owner(job->ids.call_id, reservations->workers) == reservations->worker;
}

static inline bool must_authenticate(const struct proxy *proxy, const struct job *job)
{
    return proxy_interface(proxy, job->source.interface)->authenticate &&
           !job_has(job, API_AUTHENTICATED);
}

/* Whether the sender must prove who it is before this request may start a call. */
bool call_must_authenticate(struct proxy *proxy, const struct job *job);
/* For a request that is about to be sent. Returns why it may not be, or VERDICT_NONE. */
enum verdict admit_request(struct proxy *proxy, const struct job *job, const struct action *action);
/* False if the call's owner cannot be told, so that the response must not be sent. */
bool admit_response(struct proxy *proxy, const struct job *job);

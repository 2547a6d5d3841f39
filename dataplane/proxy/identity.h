/* The edge of a trust domain (RFC 3325), at an interface with `identity: assert`. */
#pragma once

#include "dataplane/proxy/state.h"

/* A node that has such an interface takes a message with more for malformed. */
#define MOST_IDENTITY_LINES 8

static inline bool has_identity(const struct sip_msg *msg)
{
    return msg->present & (SIP_BIT(SIP_H_P_ASSERTED_IDENTITY) |
                           SIP_BIT(SIP_H_P_PREFERRED_IDENTITY) | SIP_BIT(SIP_H_REMOTE_PARTY_ID));
}

/* Whether it has more than that. */
bool identity_is_excessive(const struct sip_msg *msg);
/*
 * Removes what an untrusted sender has asserted, and what `Privacy: id` keeps from an untrusted
 * peer at `to`. That is NULL while it is not known.
 */
void identity_screen(const struct proxy *proxy, const struct job *job, const struct sip_flow *to,
                     struct sip_splice *splice);

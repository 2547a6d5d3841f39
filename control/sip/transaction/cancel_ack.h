/* The CANCEL of an INVITE that we sent, and the ACK to its failure (RFC 3261 §9.1, §17.1.1.3). */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/message.h"

/* What a reply to a request has of it. */
#define ECHOED_HEADERS                                                                       \
    (SIP_BIT(SIP_H_VIA) | SIP_BIT(SIP_H_FROM) | SIP_BIT(SIP_H_TO) | SIP_BIT(SIP_H_CALL_ID) | \
     SIP_BIT(SIP_H_CSEQ))

/* Why an INVITE is cancelled. */
struct cancel_cause {
    struct str theirs;    /* the sender's own CANCEL, if it sent one */
    bool hides_identity;  /* an interface asserts identities, so those in it are not passed on */
    unsigned answered_by; /* else the status with which another branch has ended the call, or 0 */
};

/* The message with no body, and only these headers: a SIP_BIT for each. */
GString *head_with_only(const struct sip_msg *msg, uint64_t headers);
/* All that is needed of the INVITE as it was sent: its Request-URI, our Via and its Routes. */
GString *cancel_ack_basis(const struct sip_msg *sent);

GString *ack_build(struct str basis, const struct sip_msg *failure);
/* It carries as much of the cause as keeps it within `limit`: all, or Reason, or nothing. */
GString *cancel_build(struct str basis, const struct sip_msg *invite,
                      const struct cancel_cause *cause, size_t limit);

/* The CANCEL and the ACK that go with a request that we sent (RFC 3261 §9.1, §17.1.1.3). */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/message.h"

/* As much of the request as they are made from. */
GString *cancel_ack_basis(struct str request);
/* An ACK takes its To from `response`; a CANCEL has none. */
GString *cancel_ack_build(struct str request, const char *method, const struct sip_msg *response);

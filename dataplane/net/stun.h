/* The STUN keep-alives that phones send on the SIP port (RFC 5626 §4.4.2, RFC 5389). */
#pragma once

#include "dataplane/sip/transport.h"
#include "dataplane/sip/writer.h"

/* Writes the response, if `datagram` is a binding request. */
bool stun_answer(struct str datagram, const struct sip_flow *source, struct writer *out);

/* Wraps a message in UDP, IP and Ethernet, and sends it. */
#pragma once

#include "dataplane/net/output.h"
#include "dataplane/net/path.h"
#include "dataplane/sip/splice.h"

/*
 * Sends `payload` from `flow->local` in one packet if that is within `mtu`, and else in
 * fragments that are. Counts `verdict`, or why it did not go.
 */
void udp_send(struct output *output, const struct path *path, const struct sip_flow *flow,
              const struct sip_splice *payload, uint32_t mtu, enum verdict verdict);

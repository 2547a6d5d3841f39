/*
 * What the proxy would make of a message. It is taken to stand at the message's destination, and
 * to send it on by a route, over the same transport and from an address as long.
 */
#pragma once

#include "control/ctl/audit/traffic.h"
#include "dataplane/sip/message.h"
#include "dataplane/sip/size.h"

#define REMEDY_BIT(remedy) (1U << (remedy))

/* How often a request goes through the proxy, and the bytes that a server adds in between. */
struct passes {
    uint32_t count, between;
};

/* Its size as it would leave, on the pass where that is largest. `msg` is well formed, as far as it
 * is held. */
size_t forecast_size(const struct sighting *sighting, const struct sip_msg *msg,
                     struct passes passes);
/* A REMEDY_BIT for each remedy that would get it through by itself. */
unsigned forecast_remedies(const struct sighting *sighting, const struct sip_msg *msg,
                           struct passes passes, const struct sip_limits *limits);

/* The limits that phones have registered, by the address that they are reached at. */
#pragma once

#include "control/ctl/audit/lru.h"
#include "control/ctl/audit/traffic.h"
#include "dataplane/sip/message.h"

void phones_init(struct lru *phones);
/* `msg` is a REGISTER. Each replaces what the last one from that phone said. */
void phones_learn(struct lru *phones, const struct sighting *sighting, const struct sip_msg *msg);
/* The limit of the phone that the message goes to, or 0. */
uint32_t phones_limit(struct lru *phones, const struct sighting *sighting);

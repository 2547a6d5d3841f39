/*
 * The bindings that phones make at another registrar, through this node. No request is routed by
 * them. They give a phone's dialogs its limit, and its flow once it has moved.
 */
#pragma once

#include "control/sip/message.h"
#include "control/store/store.h"

/* For that registrar's 2xx. On the store's thread. */
void foreign_apply(struct store *store, const struct message *response);

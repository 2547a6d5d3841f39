/* The 170 that a node sends for an INVITE that asks for a trace (draft-worley-trace). */
#pragma once

#include "control/admission/management/message.h"

/* If the request asks for one. `response` is its final response, which goes next; or NULL. */
void path_trace_send(struct manager *manager, const struct qos_msg *request,
                     const GString *response);
/* Passes another node's 170 on toward the sender of `request`. */
void path_trace_relay(struct manager *manager, const struct qos_msg *trace,
                      const struct qos_msg *request);

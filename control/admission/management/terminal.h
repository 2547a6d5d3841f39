/* The Admission Manager that a path ends at: it chooses among the INVITEs (§4.1.3). */
#pragma once

#include "control/admission/management/bye.h"

/* A request that has reached this node. */
void terminal_take(struct manager *manager, struct qos_msg *request);
/* False if no such session ends here. */
bool terminal_release(struct manager *manager, const char *call_id, struct listener answered);
/* Goes on with a path whose INVITE an earlier process answered. */
void terminal_restore(struct manager *manager, struct qos_msg *invite, uint64_t lifetime);
/* The INVITE that one of the manager's `arrivals` has answered, or NULL. */
const struct qos_msg *terminal_chosen(const void *arrival);
void arrival_free(void *arrival);

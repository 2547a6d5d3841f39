/* The Admission Manager that a path ends at: it chooses among the INVITEs (§4.1.3). */
#pragma once

#include "control/admission/management/bye.h"

/* A request that has reached this node. */
void terminal_take(struct manager *manager, struct qos_msg *request);
/* False if no such session ends here. */
bool terminal_release(struct manager *manager, const char *call_id, struct listener answered);
void arrival_free(void *arrival);

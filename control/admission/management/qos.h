/* Runs the management node on the control process's loop, its link and its resolver. */
#pragma once

#include "control/admission/management/manager.h"
#include "control/link/link.h"

struct streams;
struct resolver;

struct qos *qos_new(struct runtime *runtime, struct link *link, struct streams *streams,
                    struct resolver *resolver);
/* After the link has stopped. */
void qos_free(struct qos *qos);
/* Again whenever the configuration's tunnels or peers have changed. */
void qos_configure(struct qos *qos);
/* The manager, with its clock brought up to date. Use it only until the loop's next turn. */
struct manager *qos_manager(struct qos *qos);

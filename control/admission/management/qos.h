/* Runs the management node on the control process's loop, its link and its resolver. */
#pragma once

#include "control/admission/management/manager.h"
#include "control/node.h"

struct qos *qos_new(struct node *node);
/* After the link has stopped. */
void qos_free(struct qos *qos);
/* Again whenever the configuration's tunnels or peers have changed. */
void qos_configure(struct qos *qos);
/* A message that a worker has diverted. */
void qos_take(struct qos *qos, const struct api_report *report, struct str text);
/* False unless the outcome is for a message of ours that could not be sent. */
bool qos_on_outcome(struct qos *qos, const struct api_report *outcome);
/* The manager, with its clock brought up to date. Use it only until the loop's next turn. */
struct manager *qos_manager(struct qos *qos);

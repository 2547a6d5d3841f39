/* Makes the forking tree out of the 170s that a traced request has brought back. */
#pragma once

#include <jansson.h>

#include "dataplane/sip/departure.h"
#include "dataplane/sip/message.h"

/* Adds what the 170 tells to `hops`, whose first is this node. */
void hops_add(json_t *hops, const struct sip_msg *trace);
/* A new list, each hop after its parent, with its depth. */
json_t *hops_as_tree(json_t *hops);
void hops_set_departure(json_t *hop, struct sip_departure departure);
/* Sets `answered_by` and `or_beyond` in `result`, which has the final response's `status`. */
void hops_name_answerer(json_t *tree, json_t *result);

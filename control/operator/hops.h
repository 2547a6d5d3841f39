/* Makes the forking tree out of the 170s that a traced request has brought back. */
#pragma once

#include <jansson.h>

#include "dataplane/sip/message.h"

/* Adds what the 170 tells to `hops`, whose first is this node and stays as it is. */
void hops_add(json_t *hops, const struct sip_msg *trace);
/* A new list, each hop after its parent, with its depth. */
json_t *hops_as_tree(json_t *hops);

/* The ports' state, for the commands and the metrics. */
#pragma once

#include <jansson.h>

#include "dataplane/api/channel.h"

/* The rows of `sipweirctl ports`. */
json_t *ports_list(const struct api_stats *stats);
/* The names of the devices whose links the node needs and does not have. */
json_t *ports_links_down(const struct api_stats *stats);
/* By all of them, since they had no room. */
json_int_t ports_missed(const struct api_stats *stats);

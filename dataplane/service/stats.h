/* Adds up what the threads have counted. */
#pragma once

#include "dataplane/service/service.h"

/* Writes an API_STATS record. */
void stats_write(struct service *service, const struct api_query *query, struct evbuffer *out);

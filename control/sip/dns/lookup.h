/* One search for a SIP server, by NAPTR, SRV and address records (RFC 3263 §4). */
#pragma once

#include <ares.h>

#include "dataplane/api/pools.h"

#define LOOKUP_MAX_SERVERS 32

struct lookup_result {
    unsigned count;
    struct api_member servers[LOOKUP_MAX_SERVERS]; /* the best priority first */
    uint32_t ttl;                                  /* seconds */
};

typedef void lookup_done_fn(void *argument, const struct lookup_result *result);

/* `done` is called once, perhaps before this returns. */
void lookup_start(ares_channel channel, const struct api_name *question, lookup_done_fn *done,
                  void *argument);

/* Makes pools and sources of the configuration's trunks, with the addresses that their names have.
 */
#pragma once

#include "control/base/text.h"
#include "control/config/config.h"
#include "control/sip/dns/lookup.h"

/* What the configuration does not say. */
struct members_facts {
    /* NULL while it is being looked up. */
    const struct lookup_result *(*addresses)(void *argument, const struct api_name *name);
    bool (*is_drained)(void *argument, const char *trunk, const char *uri);
    void *argument;
};

/* The caller frees it. `facts` may be NULL if no server has a name and none is drained. */
struct api_trunks *members_compile(const struct config *config, const struct members_facts *facts);

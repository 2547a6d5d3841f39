/* What a session asks of a path, and the SDP that says it (draft-gibson §5.3.1). */
#pragma once

#include "control/admission/management/descriptor.h"

#define BEST_RANK 10

enum direction {
    ONE_WAY,
    TWO_WAY_IF_POSSIBLE, /* a terminal's media: also in a tunnel back, where there is one */
    TWO_WAY,
};

struct demand {
    struct rates rates;
    uint32_t resource_class; /* 0 for none */
    enum direction direction;
    bool stated; /* the rate is from the body, not a default */
    bool sends_nothing;
    /* Of the INVITE. */
    uint32_t rank, instance, total;
};

/* Both return what is wrong with the SDP, or NULL. */
const char *demand_read_sdp(struct str sdp, const struct sdp_defaults *defaults,
                            struct demand *demand, unsigned *bad_line);
const char *demand_read(const struct sip_msg *msg, const struct sdp_defaults *defaults,
                        struct demand *demand);
/* In seconds; 0 if it has none. In a 200, each node that allows less has added its own. */
uint32_t session_expires(const struct sip_msg *msg);
void append_demand(GString *out, const struct demand *demand, const char *domain);

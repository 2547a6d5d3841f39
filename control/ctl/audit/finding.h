/* One message, held against the size rule. */
#pragma once

#include "control/ctl/audit/breakdown.h"
#include "control/ctl/audit/forecast.h"
#include "control/ctl/audit/lru.h"

#define LABEL_SIZE 16

enum standing {
    OVERSIZED, /* as captured */
    AT_RISK,   /* only after the proxy's headers */
    FITS,
};

/* What the limits come from. */
struct rules {
    uint32_t mtu, max_size;
    struct passes passes;
    struct lru phones;
};

struct finding {
    const struct sighting *sighting;
    struct sip_msg msg;
    bool malformed; /* so the proxy would not send it on */
    struct sip_limits limits;
    uint32_t limit;
    size_t after;
    enum standing standing;
    /* From here on, only for what does not fit. */
    size_t body;
    unsigned remedies;
    struct breakdown breakdown;
};

/* Sets `sighting`, `msg` and `malformed`. False if it is not SIP. */
bool finding_read(struct finding *finding, const struct sighting *sighting);
/* Sets the rest. */
void finding_judge(struct finding *finding, struct rules *rules);
/* "INVITE", or "200 INVITE" for a response. It is printable. */
const char *finding_label(const struct finding *finding, char label[LABEL_SIZE]);
/* Which limit is the tightest: "mtu", "max-size", "target" or "transport". */
const char *finding_limit_name(const struct finding *finding);

/* What a Request's ClientSI says, in our own encoding: "x=value" lines, and then perhaps SDP. */
#pragma once

#include "control/admission/cops/message.h"
#include "control/admission/management/demand.h"
#include "control/config/config.h"

/* The Context's M-Type. */
enum {
    ASKS_FOR_PATH = 1,
    GIVES_TUNNEL,
};

struct client_info {
    char *name, *end;
    struct demand demand;
    char rates_key;
    bool has_rates, has_sdp;
    uint32_t latency;
};

/* Returns the fault, or 0. Its sub-code is the line that is wrong, or the letter that is missing.
 */
uint32_t client_info_read(const struct config *config, const struct cops_message *request,
                          struct client_info *info);
void client_info_clear(struct client_info *info);

/* Puts the outcomes of a dry run into the JSON of `sipweirctl route`. */
#pragma once

#include "control/base/json.h"
#include "control/config/config.h"
#include "dataplane/api/channel.h"

struct forecast {
    const struct config *config;
    struct str request;
    const struct api_report *outcome;
    struct str text;    /* that would be sent, or answered */
    bool by_reference;  /* its body has been moved */
    bool is_challenged; /* its sender would have to authenticate first */
    bool is_spare;      /* it goes there only if the server before it fails */
};

json_t *forecast_branch(const struct forecast *forecast);
/* The first branch that is sent, or else the first, with all the next hops and the branches. */
json_t *forecast_summary(json_t *branches);

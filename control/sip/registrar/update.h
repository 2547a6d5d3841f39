/* Changes a user's bindings as a REGISTER asks (RFC 3261 §10.3, steps 6 to 8). */
#pragma once

#include "control/sip/registrar/request.h"

struct update {
    struct store *store;
    const struct message *request;
    const char *aor;
    /*
     * Of sip_flow. With no room, it gets those of the user's bindings that are on connections. The
     * caller may leave in it the ones that have closed, set `knows_closed`, and try again.
     */
    GArray *connections;
    bool knows_closed;
};

/* All of it or none. Appends the headers of the answer. */
enum verdict update_apply(struct update *update, GString *headers);

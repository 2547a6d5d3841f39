/* The request that `sipweirctl trace` sends, and that `sipweirctl route` asks about. */
#pragma once

#include "control/operator/client.h"

struct sample {
    const char *method;
    const char *id; /* its Call-ID, and its branch after the cookie */
    const struct sip_flow *sender;
    bool is_traced;
    bool pads_body; /* unless the command says */
};

char *sample_new_id(void);
/* The command's argument as a URI: "sip:" may be left out. The caller frees it. */
char *sample_uri(const struct client *client);
/*
 * By the command's `size`, `body` and `pad`. NULL once the client has been told what is wrong, or
 * that no dataplane serves.
 */
GString *sample_build(struct client *client, const struct sample *sample);

/* Whom `sipweirctl route --from` stands for: an interface, a trunk or an address. */
#pragma once

#include "control/link/kernel_mirror.h"
#include "control/operator/client.h"
#include "control/sip/trunk/trunks.h"

struct sender {
    struct sip_flow flow;
    bool is_made_up; /* its address is only one that might be behind the interface */
};

/* With no `from` it is the operator. False once the client has been told what is wrong. */
bool sender_read(struct client *client, const struct trunk_set *trunks, const struct mirror *mirror,
                 struct sender *sender);

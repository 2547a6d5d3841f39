/* `sipweirctl capture`, and the forms that it writes. */
#pragma once

#include "control/base/socket.h"
#include "control/base/text.h"
#include "control/ctl/client.h"

/* One message as it crossed the wire: whole, and in the clear. */
struct crossing {
    uint64_t time; /* microseconds since 1970 */
    struct endpoint from, to;
    bool stream;
    struct str text;
    const char *call_id, *comment;
};

int capture_run(const struct call *call);

/* pcapng.c. The Ethernet, IP, UDP and TCP headers are made up around the message. */
struct pcapng {
    FILE *file;
    GHashTable *sequences; /* the next TCP sequence number, by the two ends */
};

void pcapng_begin(struct pcapng *pcapng, FILE *file);
void pcapng_add(struct pcapng *pcapng, const struct crossing *crossing);

/* hep.c. NULL if the message is too long for HEP. */
GString *hep_build(const struct crossing *crossing, uint32_t agent);

/* Which headers and bodies take the space, in one message or summed over many. */
#pragma once

#include "dataplane/sip/message.h"

#define MAX_SHARES 256
#define SHARE_NAME_SIZE 48

struct share {
    char name[SHARE_NAME_SIZE]; /* printable: a header's name, or a body's type */
    bool is_body;
    uint64_t bytes;
    uint64_t messages; /* that have it */
};

/* When it is full, a new share takes the place of the smallest. */
struct breakdown {
    size_t count;
    struct share shares[MAX_SHARES];
};

/* All lines of one name are one share, whether the name is long or compact. */
void breakdown_of_message(struct breakdown *breakdown, const struct sip_msg *msg, size_t body);
void breakdown_add(struct breakdown *sum, const struct breakdown *more);
/* The largest first. */
void breakdown_sort(struct breakdown *breakdown);

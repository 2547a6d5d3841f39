/*
 * libpcap refuses a pcapng file whose interfaces differ in link type or snap length. This filter
 * shows it interfaces that are all alike, and remembers what they were. Other files pass as is.
 */
#pragma once

#include <glib.h>

#include "control/ctl/audit/input.h"

/* Every block has a type, a length, and at least one more word. */
#define PCAPNG_LEAD 12

struct pcapng {
    struct input *input;
    char magic[4];  /* the first bytes of the file */
    bool detected;  /* it is pcapng */
    bool swapped;   /* its byte order is not ours */
    GArray *links;  /* of uint16_t, for each interface of the section */
    int link;       /* of the last packet */
    uint64_t notes; /* blocks so far that are no packets, and that Wireshark gives a number */
    uint8_t lead[PCAPNG_LEAD + 4];
    struct str unread; /* of `lead` */
    uint64_t rest;     /* of the block, after `lead` */
};

void pcapng_init(struct pcapng *filter, struct input *input);
void pcapng_end(struct pcapng *filter);
/* It never reads on into the next block, so `link` is that of the packet that libpcap returns. */
size_t pcapng_read(struct pcapng *filter, char *buffer, size_t size);

/* The scanner's first pass: where each line of the header section ends. */
#pragma once

#include "dataplane/sip/str.h"

/* The most that the start line and the headers may take, on any transport. */
#define SIP_MAX_HEAD 65535

struct sip_lines {
    uint32_t count;
    bool complete;  /* the blank line was found; it is not among `ends` */
    bool stray_end; /* a CR or an LF stands alone */
    /* The offset after each LF. A block of the scan may write 64 past `count`. */
    uint16_t ends[SIP_MAX_HEAD + 64];
};

/* Never reads outside `text`, and stops at the blank line. */
void sip_scan_lines(struct str text, struct sip_lines *lines);

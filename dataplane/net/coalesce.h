/*
 * Joins the TCP segments of a connection that follow one another in a batch, as a driver's GRO
 * would. The kernel then has one packet to take and to acknowledge. DPDK's own GRO passes over
 * segments with PSH, which is every SIP message.
 */
#pragma once

#include <sys/uio.h>

#include "dataplane/sip/ip.h"

#define COALESCE_MOST_SEGMENTS 64

/* What a frame has to say of itself. */
struct segment {
    char *frame;                /* untagged */
    uint16_t tcp, payload, end; /* offsets; `tcp` is 0 unless the frame is whole TCP */
    bool may_join;              /* it has nothing but data or an acknowledgement to tell */
    struct ip_addr destination;
};

struct segment segment_read(char *frame, size_t len);
/* Equal for the segments of one connection. */
uint32_t segment_flow_hash(const struct segment *segment);
/* Whether `next` may be joined to a run that ends with `last`, and has `size` bytes of data. */
bool segment_follows(const struct segment *last, const struct segment *next, size_t size);
/*
 * Makes the first one's headers those of them all, and fills in `count` pieces. No data is read:
 * the checksum is worked out from theirs, so the kernel finds it wrong if any of those was.
 */
void segments_join(const struct segment *const *run, unsigned count, struct iovec *pieces);

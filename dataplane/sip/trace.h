/* The option tag `trace`, and the 170 that answers it (draft-worley-trace). */
#pragma once

#include "dataplane/sip/departure.h"
#include "dataplane/sip/fields.h"

#define SIP_TRACE 170
/*
 * Our addition to a 170: "ADDRESS;size=N", since pruning would hide the request's size. Then
 * ";next=ADDRESS;port=N;transport=UDP;sent=N" if it left, and ";answer=own" or "relayed".
 */
#define TRACE_INFO "Trace-Info"
/* How often a request may list the tag and still have it removed. */
#define TRACE_MOST_TAGS 4

ALWAYS_INLINE bool sip_asks_for_trace(const struct sip_msg *msg)
{
    if (!sip_has(msg, SIP_H_SUPPORTED))
        return false;
    /* Most INVITEs have the header, and next to none has an "a" two bytes after a "t". */
    struct str line = sip_field_line(msg, msg->first[SIP_H_SUPPORTED]);
    if (line.len <= WINDOW && !(msg->repeated & SIP_BIT(SIP_H_SUPPORTED)) && HAS_VECTORS) {
        window_t window = window_within(line.p, str_end(line));
        if (USUALLY(!low_bits((window_equal(window, 't') | window_equal(window, 'T')) &
                                  (window_equal(window, 'a') | window_equal(window, 'A')) >> 2,
                              line.len)))
            return false;
    }
    return sip_lists(msg, SIP_H_SUPPORTED, STR("trace"));
}

/* What to cut so that the tag is gone. Returns how many cuts, which may be more than it wrote. */
unsigned sip_trace_cuts(const struct sip_msg *request, struct str cuts[TRACE_MOST_TAGS]);

struct sip_trace {
    const struct sip_msg *request;
    const struct sip_msg *response; /* NULL where the request is forwarded statelessly */
    const struct sip_flow *source;
    struct str tag;
    struct sip_departure departure;
};

/* Writes the 170, pruned until it fits `out`. False if not even the start lines do. */
bool sip_put_trace(struct writer *out, const struct sip_trace *trace);
/* The same for another element's 170. `tag` goes into the new boundary. */
bool sip_put_trace_pruned(struct writer *out, const struct sip_msg *relayed, struct str tag);

/* What an audit tells, and the two ways of telling it. Neither keeps a list in memory. */
#pragma once

#include "control/ctl/audit/capture.h"
#include "control/ctl/audit/census.h"
#include "control/ctl/audit/finding.h"
#include "control/ctl/audit/fragments.h"
#include "control/ctl/audit/streams.h"

struct totals {
    uint32_t mtu, max_size;
    struct passes passes;
    size_t files;         /* that were read */
    enum capture_end end; /* the worst */
    struct census census;
    uint64_t frames, cut_frames, unread_frames;
    int unread_link;
    uint64_t messages, over_tcp, malformed, reassembled, incomplete;
    size_t largest;
    uint64_t standings[FITS + 1];
    struct fragment_counts fragments;
    struct stream_counts streams;
    /* Of the messages that do not fit. SIP_REMEDY_NONE counts those that nothing helps. */
    uint64_t remedies[SIP_REMEDY_COUNT];
    uint64_t unfit_bytes;
    struct breakdown breakdown;
};

struct report {
    void (*add_finding)(struct report *report, const struct finding *finding);
    /* A datagram that is SIP or may be. `start` is from finding_read(); NULL if that is lost. */
    void (*add_loss)(struct report *report, const struct remnant *remnant,
                     const struct finding *start);
    /* Prints the rest, unless `totals` is NULL, and frees it. False once it has logged a failure.
     */
    bool (*end)(struct report *report, const struct totals *totals);
    const char *const *files;
};

/* `files` ends in NULL, and must outlive the report. */
struct report *report_as_json(const char *const *files);
struct report *report_as_summary(const char *const *files);

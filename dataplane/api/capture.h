/* Live capture: what control asks to see, and what a worker then tells it. */
#pragma once

#include "dataplane/api/channel.h"

#define API_MAX_CAPTURES 4

/* What is not set matches anything. */
struct api_filter {
    bool active;
    uint16_t verdict;
    struct ip_addr prefix;
    uint8_t prefix_length;
    char call_id[256];
};

struct api_filters {
    struct api_filter list[API_MAX_CAPTURES];
};

/* The message as it came follows, and then what was sent for it. Either may be empty. */
struct api_captured {
    uint64_t time; /* microseconds since 1970 */
    struct sip_flow source, next_hop;
    struct sip_measure measure;
    uint32_t received;
    uint32_t lost[API_MAX_CAPTURES]; /* since the last record, for want of room */
    uint16_t verdict;
    uint8_t filters; /* a bit for each that it matches */
    bool again;      /* a later verdict on what was shown as it came: only for who asks for that */
};

/* The others are of frames, of stored calls, or control's own. */
static inline bool verdict_is_captured(enum verdict verdict)
{
    return verdict < VERDICT_TO_KERNEL
               ? verdict != VERDICT_CALL_RESTORED && verdict != VERDICT_CALL_NOT_RESTORED
               : verdict == VERDICT_BAD_SOURCE || verdict == VERDICT_BAD_CHECKSUM ||
                     verdict == VERDICT_UNFINISHED_CHECKSUM;
}

/* Whoever asks for what goes to the registrar also wants the REGISTERs that a worker challenges for
 * it. */
static inline bool filter_has_verdict(const struct api_filter *filter,
                                      const struct api_captured *captured)
{
    if (!filter->verdict)
        return !captured->again;
    return filter->verdict == captured->verdict ||
           (filter->verdict == VERDICT_TO_REGISTRAR && captured->verdict == VERDICT_CHALLENGED);
}

static inline bool filter_has_address(const struct api_filter *filter, const struct sip_flow *flow)
{
    return ip_is_set(&flow->remote) &&
           (ip_in_prefix(&flow->remote, &filter->prefix, filter->prefix_length) ||
            ip_in_prefix(&flow->local, &filter->prefix, filter->prefix_length));
}

static inline uint8_t filters_matching(const struct api_filters *filters,
                                       const struct api_captured *captured, struct str call_id)
{
    uint8_t matching = 0;

    for (unsigned i = 0; i < API_MAX_CAPTURES; i++) {
        const struct api_filter *filter = &filters->list[i];
        struct str wanted = {filter->call_id, strnlen(filter->call_id, sizeof(filter->call_id))};
        if (filter->active && filter_has_verdict(filter, captured) &&
            (!wanted.len || str_eq(call_id, wanted)) &&
            (!ip_is_set(&filter->prefix) || filter_has_address(filter, &captured->source) ||
             filter_has_address(filter, &captured->next_hop)))
            matching |= 1U << i;
    }
    return matching;
}

/* Live capture: what control asks to see, and what a worker then tells it. */
#pragma once

#include "dataplane/api/channel.h"
#include "dataplane/sip/message.h"

#define API_MAX_CAPTURES 4

/* What is not set matches anything. */
struct api_filter {
    bool active;
    uint16_t verdict;
    struct ip_addr prefix;
    uint8_t prefix_length;
    uint16_t least_status, most_status;
    char method[32];
    char user[128];
    char domain[API_HOST_SIZE]; /* of `user` */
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
    struct api_why why;              /* if the verdict is a refusal */
    uint16_t verdict;
    uint16_t status; /* of the response, or of our answer to the request */
    bool is_own;     /* that is this node's */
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

/* A bit for each filter that it matches. `msg` is NULL for what was not scanned. */
uint8_t filters_matching(const struct api_filters *filters, const struct api_captured *captured,
                         const struct sip_msg *msg);

/* The bandwidth that a session description asks for, in kbit/s. */
#pragma once

#include "dataplane/sip/message.h"

/* Streams past this many are counted together with the last. */
#define SDP_STREAMS 4
/* Figures are capped here, far above any tunnel, so that sums cannot wrap. */
#define SDP_MAX_RATE 1000000000U

struct sdp_rate {
    uint32_t streams[SDP_STREAMS];
    uint8_t active; /* a bit for each stream that has a port, or is bundled */
    uint8_t stated; /* and for each whose rate is from a b= line, not from its codecs */
    bool present;
};

/* For a stream with no b= line and no codec that is known. */
struct sdp_defaults {
    uint32_t video;
    uint32_t other;
};

struct sdp_rate sdp_read_rate(struct str sdp, const struct sdp_defaults *defaults);
/* The message's body, or the first SDP inside a multipart. Empty if it has none. */
struct str sdp_of(const struct sip_msg *msg);
struct sdp_rate sdp_rate_of(const struct sip_msg *msg, const struct sdp_defaults *defaults);
uint32_t sdp_total(const struct sdp_rate *rate);
/*
 * What a session needs once `answer` has met `offer`. The answer chooses streams and codecs.
 * But a b= line says what its writer will receive, so the larger of the two holds.
 */
uint32_t sdp_agreed(const struct sdp_rate *offer, const struct sdp_rate *answer);

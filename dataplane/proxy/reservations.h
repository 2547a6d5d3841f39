/* What each message does to its call's reservation. One worker's shard. */
#pragma once

#include "dataplane/api/journal.h"
#include "dataplane/tables/calls.h"
#include "dataplane/tables/tables.h"

/* All that the reservations need to know of a message. */
struct call_event {
    uint64_t from, to; /* as in struct ids */
    uint32_t attempt;
    uint32_t session_expires; /* 0 if absent */
    struct sdp_rate sdp;
    uint16_t status; /* 0 for a request */
    uint8_t method;
    bool reliable; /* a provisional response, by RFC 3262 */
    bool ends_dialog;
};

struct admission {
    struct str call_id;
    struct tunnel *tunnels[2]; /* either may be NULL, and both the same */
    const struct ip_addr *source;
    uint32_t far_end;   /* of the path that it is to have, or 0 */
    bool authenticates; /* one of its interfaces does, so it is tracked even with no tunnel */
    bool from_callee;
    bool unproved; /* it is adopted on the word of a phone */
    bool kept;     /* control will end the attempt in time, whatever the next hop does */
};

struct reservations {
    struct calls calls;
    struct tables *tables;
    struct journal *journal;
    void (*tell_need)(void *owner, const struct api_need *need, struct str call_id);
    void *owner;
    struct tunnel_ledger ledger;
    unsigned worker, workers;
    const struct api_policy *policy;
    ticks_t now;
    ticks_t next_sweep;
    uint32_t sweep_position;
    uint32_t shrinkings; /* of the tunnels, as far as the sweep has dealt with them */
    bool refitting;      /* this sweep visits every call */
};

/* A call's key shares these bits with the digest of its Call-ID, so either gives its owner. */
#define CALL_OWNER_SHIFT 48

static inline unsigned call_owner(uint64_t digest, unsigned workers)
{
    return (unsigned)((digest >> CALL_OWNER_SHIFT) * workers >> (64 - CALL_OWNER_SHIFT));
}

/*
 * Whether the request is of a dialog that is up, or, unless it is an INVITE, of one that rings.
 * `hint`, here and below, is the result of an earlier look-up, or NULL.
 */
bool reservations_is_up(struct reservations *reservations, struct call *hint,
                        const struct call_event *event);
/* For an INVITE or an UPDATE. A refusal changes nothing. */
enum verdict reservations_admit(struct reservations *reservations, struct call *hint,
                                const struct call_event *event, const struct admission *admission);
enum path_demand {
    PATH_NONE,
    PATH_WITHIN, /* it asks for no more than its call has agreed on */
    PATH_MORE,
    PATH_ASKED, /* a retransmission: only control knows whether it has its path yet */
};

/* What an INVITE or an UPDATE would ask of a path. `far_end` is its route's. */
enum path_demand reservations_path_demand(struct reservations *reservations, struct call *hint,
                                          const struct call_event *event, uint32_t far_end);
/* For one that has just been admitted. Returns its call's key if that has a path, and else 0. */
uint64_t reservations_ask_for_path(struct reservations *reservations,
                                   const struct call_event *event, uint32_t far_end);
/* For what cannot be refused. False for a response to an attempt that is not known. */
bool reservations_observe(struct reservations *reservations, struct call *hint,
                          const struct call_event *event);
/* Counts a call from such a 2xx: one that rang through a crash, or past its deadline. */
void reservations_adopt(struct reservations *reservations, const struct call_event *event,
                        const struct admission *admission);
/* Does a little of the search for calls past their deadlines. True while there is more to do. */
bool reservations_sweep(struct reservations *reservations);
/* Writes api_call records from `*position` on, as many as fit. True once it has reached the end. */
bool reservations_list(struct reservations *reservations, const struct policy *policy,
                       uint32_t *position, struct writer *out);

/* Sends a retransmission, a CANCEL and the ACK to a failure where their request went. */
#pragma once

#include "dataplane/proxy/state.h"

/* Requests in a dialog have a token, and those for a user a binding. */
static inline bool may_be_pinned(const struct job *job)
{
    return submit_of(job)->op == API_OP_ARRIVAL && !job->target.has_flow &&
           job->target.kind <= TARGET_USER;
}

static inline struct pin_set *pin_set_of(const struct proxy *proxy, const struct job *job)
{
    return pins_set(&proxy->tables->pins,
                    (uint32_t)((job->ids.from + job->msg.cseq) * 0x9e3779b97f4a7c15 >> 32));
}

/* Sets the target's `pin`. With PIN_SENT the target is that hop, whatever had been found. */
void pin_recall(const struct proxy *proxy, struct job *job);
/* For a request that pin_recall() was asked about, and that is sent or becomes a transaction. */
void pin_note_sent(const struct proxy *proxy, const struct job *job, const struct action *action);
void pin_note_kept(const struct proxy *proxy, const struct job *job);
/* A server that is not probed shows its health by its responses, from whichever port. */
void pin_note_response(const struct proxy *proxy, const struct job *job);

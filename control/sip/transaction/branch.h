/* One try at sending a kept request to one target. client.c has it from when it is sent. */
#pragma once

#include "control/sip/transaction/context.h"
#include "control/sip/transport/streams.h"

/* A request whose body has been moved may still be compacted, and nothing else. */
#define ONLY_COMPACT \
    (API_TRIED(SIP_REMEDY_TCP) | API_TRIED(SIP_REMEDY_INDIRECT) | API_TRIED(SIP_REMEDY_FRAGMENT))

enum branch_state {
    BRANCH_ASKING,  /* the dataplane */
    BRANCH_WAITING, /* for DNS, for the disk, or for its turn */
    BRANCH_CALLING,
    BRANCH_PROCEEDING,
    BRANCH_DONE,
};

/* What is needed of the report on a request that may be sent. */
struct outcome {
    struct stream_hop hop; /* its `host` is an interned GRefString, and only for TLS */
    uint32_t binding, mtu, limit;
    uint16_t server;
    uint8_t remedy;
    uint32_t size;
};

struct branch {
    struct context *context;
    struct branch *next;
    uint64_t cookie; /* changes with each question, so that a late answer matches nothing */
    struct timer deadline;

    /* What the dataplane is asked. */
    struct kept_text *request; /* NULL for the context's own */
    uint32_t binding;
    uint32_t flags;
    uint32_t promised;                  /* bytes that are claimed for this step */
    uint16_t failed[API_MAX_FAILOVERS]; /* servers */
    uint8_t tried;
    uint8_t state;

    /* What it answered. */
    struct outcome outcome;
    struct kept_text
        *sent;    /* once it need not be sent again, only an INVITE's cancel_ack_basis() */
    uint64_t via; /* its key among the transactions', or 0 */

    /* client.c */
    struct resend_timer resend; /* of the request, and then of its CANCEL */
    struct expiry timer_c;
    struct stream_waiter waiter;
    bool is_basis; /* `sent` is */
    bool must_cancel, has_cancelled;
    bool refused_tcp; /* the server did, as a remedy; the next one may not */
    bool rings;       /* it has had more than a 100 */
    bool abandoned;   /* for the next server, before it had a final response */

    /* indirect.c */
    uint8_t tried_before;
    bool is_trial;   /* `unstored` only shows whether what an outside CSS makes would fit */
    bool is_minimal; /* as API_MINIMAL */
    uint32_t excess; /* as in api_submit */
    struct wrapped *unstored;
    int64_t delivery;          /* its row in the content store, or 0 */
    struct kept_text *refusal; /* the 413 that this is the second try after */

    struct onward *onward; /* delivery.c */
    struct hop *hop;       /* pacing.c */
};

/* What a branch holds beside its texts; and until it rings, for its cookie and its two timers. */
#define BRANCH_FOOTPRINT (sizeof(struct branch) + RECORD_OVERHEAD)
#define STEP_FOOTPRINT (RECORD_OVERHEAD + 2 * TIMER_FOOTPRINT)

struct outcome outcome_of(const struct api_report *report);
void outcome_clear(struct outcome *outcome);

struct branch *branch_new(struct context *context, uint32_t binding);
void branch_free(struct branch *branch);
struct branch *branch_by_cookie(const struct transactions *transactions, uint64_t cookie);

/* Has the dataplane route, measure and admit it, and goes on from the outcome. */
void branch_ask(struct branch *branch);
bool branch_may_ask_again(const struct branch *branch);
void branch_on_outcome(struct branch *branch, const struct api_report *outcome, struct str text);
/* Proceeds with the outcome of another branch's question. */
void branch_adopt(struct branch *branch, struct branch *other);
/* Sends what the dataplane made, now or when the next hop is free. */
void branch_proceed(struct branch *branch);

/* For the 170. `branch` may be NULL. */
struct sip_departure branch_departure(const struct branch *branch, bool answer_is_own);

bool branch_may_fail_over(const struct branch *branch);
/* Ends it, and has a new branch try the next server. */
void branch_fail_over(struct branch *branch);
/* Takes the answer's text. With none, another branch has taken this one's place. */
void branch_end(struct branch *branch, struct answer answer);
/* Both end it with an answer of our own. */
void branch_reply(struct branch *branch, unsigned status);
void branch_refuse(struct branch *branch, enum verdict verdict);

void branch_set_deadline(struct branch *branch, uint32_t seconds, deferred_fn *fire);
/* For a deadline: ends it with 408. */
void branch_time_out(void *branch);
/* It waits for nothing now but its final response. */
void branch_forget_cookie(struct branch *branch);

/* For a callback that may outlive the branch. branch_redeem() frees it, and may return NULL. */
struct branch_ticket *branch_ticket(const struct branch *branch);
struct branch *branch_redeem(struct branch_ticket *ticket);

static inline void branch_keep(struct branch *branch, struct kept_text **slot, struct str text)
{
    claim_keep(&branch->context->claim, slot, text);
}

static inline const struct transaction_uses *branch_uses(const struct branch *branch)
{
    return &branch->context->transactions->uses;
}

static inline const struct config *branch_config(const struct branch *branch)
{
    return context_config(branch->context);
}

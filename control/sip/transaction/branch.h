/* One try at sending a kept request to one target. */
#pragma once

#include "control/sip/transaction/context.h"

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

struct branch {
    struct context *context;
    enum branch_state state;
    uint64_t cookie; /* changes with each question, so that a late answer matches nothing */
    struct timer deadline;

    /* What the dataplane is asked. */
    uint32_t binding;
    uint32_t flags;
    uint8_t tried;
    GString *request;                   /* NULL for the context's own */
    uint16_t failed[API_MAX_FAILOVERS]; /* servers */

    /* What it answered. */
    struct api_report outcome;
    GString *sent; /* once it is done, only the headers */
    char *via;     /* its key among the transactions' */

    struct state_machine client, cancel;
    bool must_cancel;
    bool refused_tcp; /* the server did, as a remedy; the next one may not */
    bool rings;       /* it has had more than a 100 */
    bool abandoned;   /* for the next server, before it had a final response */
    struct hop *hop;  /* pacing.c */

    /* indirect.c */
    struct wrapped *unstored;
    uint8_t tried_before;
    int64_t delivery;      /* its row in the content store, or 0 */
    struct answer refusal; /* the 413 that this is the second try after */
};

struct branch *branch_new(struct context *context, uint32_t binding);
void branch_free(void *branch);

/* Has the dataplane route, measure and admit it, and goes on from the outcome. */
void branch_ask(struct branch *branch);
void branch_on_outcome(struct branch *branch, const struct api_report *outcome, struct str text);
/* Proceeds with the outcome of another branch's question. Takes `sent`. */
void branch_adopt(struct branch *branch, const struct api_report *outcome, GString *sent);
/* Sends what the dataplane made, now or when the next hop is free. */
void branch_proceed(struct branch *branch);
void branch_send(void *branch);
void branch_on_response(struct branch *branch, const struct sip_msg *response);
void branch_on_unreachable(struct branch *branch, enum verdict why);
/* The server at `flow` is lost. One that `is_down` will not finish what it has begun, either. */
void branch_on_server_lost(struct branch *branch, const struct sip_flow *flow, bool is_down);
void branch_cancel(struct branch *branch);
/* Takes the answer's text. With none, another branch has taken this one's place. */
void branch_end(struct branch *branch, struct answer answer);

/* For a callback that may outlive the branch. branch_redeem() frees it, and may return NULL. */
struct branch_ticket *branch_ticket(const struct branch *branch);
struct branch *branch_redeem(struct branch_ticket *ticket);

static inline const struct transaction_uses *branch_uses(const struct branch *branch)
{
    return &branch->context->transactions->uses;
}

static inline const struct config *branch_config(const struct branch *branch)
{
    return branch_uses(branch)->runtime->config;
}

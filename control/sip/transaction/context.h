/* A kept request, its branches, and the choice of its answer (RFC 3261 §16.7). */
#pragma once

#include "control/sip/transaction/state_machine.h"
#include "control/sip/transaction/transactions.h"

struct transactions {
    struct transaction_uses uses;
    struct state_machines machines;
    GHashTable *contexts; /* by key */
    GHashTable *cookies;  /* branches, by what they wait for */
    GHashTable *vias;     /* branches, by the branch parameter that they were sent with */
    GHashTable *hops;     /* pacing.c */
    GQueue active, lingering;
    size_t bytes;       /* of the active requests */
    unsigned oversized; /* how many of them are of that class */
    uint64_t next_cookie;
};

/* A final response that a branch ended with. */
struct answer {
    GString *text;
    unsigned status;
    bool own; /* made here, for the request as it came: it has no Via of ours on top */
    bool was_503;
};

struct context {
    struct transactions *transactions;
    GList link;
    uint64_t key;
    struct message *request; /* NULL once it only lingers */
    bool invite;
    bool has_sender; /* if not, it is the delivery that follows a 202 */
    bool cancelled;
    struct api_submit respond;
    struct state_machine server;
    struct answer last;  /* sent */
    struct answer best;  /* of the failures so far */
    GString *challenges; /* from the other failures */
    GPtrArray *branches;
    unsigned pending;
    struct timer linger;
};

/* Takes the request. It has no branches yet. */
struct context *context_new(struct transactions *transactions, struct message *request,
                            bool has_sender);
void context_free(struct context *context);
uint64_t context_key(const struct api_report *report, struct str method);

/* The request has come again, or the ACK has. False for an ACK that is not the transaction's. */
bool context_absorb(struct context *context, bool ack);
void context_cancel(struct context *context);
/* Both take the answer's text. The first is for a provisional response, or a late 2xx or 170. */
void context_relay(struct context *context, struct answer answer);
void context_branch_ended(struct context *context, struct answer answer);

static inline bool context_is_answered(const struct context *context)
{
    return context->last.status >= 200;
}

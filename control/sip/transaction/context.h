/*
 * A kept request, its branches, and the choice of its answer (RFC 3261 §16.7). It is the server
 * transaction too (§17.2).
 */
#pragma once

#include "control/base/expiry.h"
#include "control/sip/transaction/resend_timer.h"
#include "control/sip/transaction/room.h"
#include "control/sip/transaction/transactions.h"
#include "dataplane/api/kept_invites.h"

/* The hash tables are sets of pointers to a 64-bit key inside their members. */
struct transactions {
    struct transaction_uses uses;
    struct room room;
    struct kept_invites *kept_invites; /* NULL until a dataplane is ready */
    struct relays *relays;
    GHashTable *contexts; /* by `key` */
    GHashTable *cookies;  /* branches, by what they wait for */
    GHashTable *vias;     /* branches, by the branch parameter that they were sent with */
    GHashTable *hops;     /* pacing.c */
    GHashTable *devices;  /* delivery.c */
    struct list active;
    struct expiries lingering; /* contexts */
    struct expiries ringing;   /* branches: Timer C */
    unsigned oversized;        /* how many of the active contexts are of that class */
    uint64_t next_cookie;
};

/* A response that a branch has had or made. */
struct answer {
    GString *text;
    unsigned status;
    bool own; /* made here, for the request as it came: it has no Via of ours on top */
    bool was_503;
};

struct kept_answer {
    struct kept_text *text; /* NULL if it need not, or could not, be kept */
    uint16_t status;
    bool own, was_503;
};

/* What is needed of a request's report. */
struct request_facts {
    uint64_t transaction;
    uint32_t flags, attempt;
    struct sip_flow source;
    uint8_t class;
    char tag[sizeof(((struct api_report *)0)->tag)];
};

struct context {
    struct transactions *transactions;
    struct expiry place; /* among the active, or lingering */
    struct claim claim;
    uint64_t key;

    struct request_facts facts;
    /* Once no branch can need it again, only what a reply echoes; and NULL once nothing does. */
    struct kept_text *request;
    struct kept_text *moves; /* the report's, if it has any */
    uint32_t destination;    /* a digest of its Request-URI and Route, or 0 */
    uint16_t back_port;      /* these two are of the flow that responses take */
    uint16_t back_listen_port;

    struct branch *branches;
    uint16_t pending;
    uint16_t answered_by; /* the status that cancelled the other branches */
    bool invite;
    bool has_sender; /* if not, it is the delivery that follows a 202 */
    bool is_trimmed, cancelled, lingers, awaits_ack;
    struct resend_timer server;
    struct kept_answer last;      /* sent */
    struct kept_answer best;      /* of the failures so far */
    struct kept_text *challenges; /* from the other failures */
    struct kept_text *cancel;     /* the sender's */
};

struct request_facts request_facts_of(const struct api_report *report);
/* Makes a message of them again. Its text stays where it is. */
void request_restore(struct message *request, const struct transactions *transactions,
                     const struct request_facts *facts, struct str text);

/* It copies the request, and has no branches yet. */
struct context *context_new(struct transactions *transactions, const struct message *request,
                            bool has_sender);
void context_free(struct context *context);
uint64_t context_key(uint64_t transaction, struct str method);
struct context *context_find(const struct transactions *transactions, uint64_t key);
uint32_t context_destination_of(const struct sip_msg *request);
/* As much of it as is still kept. It is good until the context next changes. */
void context_request(const struct context *context, struct message *request);
/* Tells the workers what it awaits, or that it no longer does. */
void context_tell_workers(const struct context *context, bool awaits);

/* The request has come again, or the ACK has. False for an ACK that is not the transaction's. */
bool context_absorb(struct context *context, bool ack);
/* `cancel` is the sender's, or empty. */
void context_cancel(struct context *context, struct str cancel);
/* Both take the answer's text. The first is for a provisional response, or a late 2xx or 170. */
void context_relay(struct context *context, struct answer answer);
void context_branch_ended(struct context *context, struct answer answer);
/* Its final response was too large for its sender, who gets 500 instead. */
void context_on_answer_dropped(struct context *context, struct str response);
/* A branch will not be asked for again. If none will, most of the request is let go. */
void context_trim(struct context *context);

static inline bool context_is_answered(const struct context *context)
{
    return context->last.status >= 200;
}

static inline const struct config *context_config(const struct context *context)
{
    return context->transactions->uses.runtime->config;
}

/*
 * One Call-ID as it passes this node: its INVITEs, their forks, and what it holds. It takes one
 * message at a time: while it waits for the workers to answer a claim, the next ones queue.
 */
#pragma once

#include "control/admission/management/hops.h"

enum leg {
    LEG_AHEAD,
    LEG_BACK,
    LEGS
};

/* What a session has here. A leg that it does not use has no tunnel. */
struct share {
    bool exists;
    char *tunnels[LEGS];
    uint32_t rates[LEGS];
    uint32_t seconds;
};

/* One copy of an INVITE that was sent on. */
struct fork {
    struct attempt *attempt;
    struct way *way;
    char *branch;
    bool failed, rings;
};

/* One INVITE that came, by one path. */
struct attempt {
    struct session *session;
    struct qos_msg *invite;
    char *identity;
    struct demand demand;
    struct hops hops; /* those not yet tried */
    char *back;       /* the tunnel that it holds toward the node that it came from */
    enum verdict refusal;
    GPtrArray *forks;
    GString *answer;         /* its final response */
    bool counted;            /* among the manager's attempts */
    bool contended;          /* some refusal may not stand once other paths have been set up */
    struct qos_msg *failure; /* a fork's, that may be a terminal's own */
    uint64_t began;
    struct alarm patience;
};

typedef void claimed_fn(struct session *session, enum verdict refusal);

struct session {
    struct manager *manager;
    char *call_id;
    struct alarm alarm;
    GQueue waiting;
    claimed_fn *claimed; /* while a claim is out */

    /* The INVITEs of the latest CSeq. */
    uint32_t cseq;
    GPtrArray *attempts;
    GPtrArray *temporary; /* the tunnels that they have claimed */
    uint64_t attempts_until;
    uint64_t rings_until;
    struct fork *winner; /* the one that got the 200 */
    bool cancelled;      /* the winner was, after all */

    /* The step that the claim is for. */
    struct attempt *advancing;
    struct way *trying;
    struct qos_msg *success;
    struct share wanted;

    struct share share, before;
    uint64_t share_until;
    char *origin;
    struct sip_flow upstream, downstream;
    struct qos_msg *bye;
};

/* Finds or makes it. NULL if there are too many. */
struct session *session_open(struct manager *manager, const char *call_id);
void session_free(void *session);
/* After a message or a claim: sets its alarm, or frees it if nothing is left. */
void session_rest(struct session *session);
void session_drop_attempts(struct session *session);
/* Once one has had the 200: the nodes that the other forks have reached free their room. */
void session_cancel_losers(const struct session *session);
/* Once it is confirmed: the others are forgotten, and no longer count as transactions. */
void session_keep_only_winner(struct session *session);

/* Reserves `rate` temporarily. No other message is taken until `claimed` has been called. */
void session_claim(struct session *session, const char *tunnel, uint32_t rate, claimed_fn *claimed);
void session_hold(const struct session *session, const char *tunnel, enum api_hold_op op,
                  uint32_t rate, uint32_t seconds);
/* Frees what is temporary, but for what an INVITE that may still win has claimed. */
void session_abandon_unused(struct session *session);
/* Makes `*share` what the session has, and leaves there what it had. */
void session_exchange_stake(struct session *session, struct share *share);
void share_clear(struct share *share);

struct attempt *attempt_new(struct session *session, struct qos_msg *invite, char *identity);
/* Sends its final response, which it takes. */
void attempt_end(struct attempt *attempt, GString *answer);
void attempt_refuse(struct attempt *attempt, enum verdict verdict);
bool attempt_is_pending(const struct attempt *attempt);

enum cancel_kind {
    CANCEL_ALTOGETHER, /* it undoes a 200 too */
    CANCEL_AS_LOSER,   /* the far end has answered another, and need not be told */
};

void fork_cancel(const struct fork *fork, enum cancel_kind kind);
/* All that have not failed, but those that lead to `spared`, which may be NULL. */
void attempt_cancel_forks(const struct attempt *attempt, const char *spared, enum cancel_kind kind);

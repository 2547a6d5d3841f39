/* A path that begins at this node, as origin.c, set_up.c and saved_path.c share it. */
#pragma once

#include "control/admission/management/origin.h"
#include "control/admission/management/paths.h"
#include "control/admission/management/retransmitter.h"

/* For the 170s that come after the final response. */
#define TRACE_GRACE_MS 250

struct own_path {
    struct manager *manager;
    char *call_id; /* each try has its own, so that a late 200 can be undone by itself */
    char *to;
    char *owner;
    struct demand demand, asked;
    struct listener answered, lost;
    uint64_t asked_at; /* for the path, or for its new size */
    bool urgent;
    GPtrArray *traces; /* the 170s; NULL unless it is being traced */

    /* set_up.c */
    GPtrArray *given;   /* the operator's own routes, or NULL */
    GPtrArray *untried; /* path_choice */
    unsigned tries;     /* among these */
    bool one_by_one;

    /* The INVITEs of the latest CSeq. */
    uint32_t cseq;
    GPtrArray *invites; /* NULL for each that has failed */
    unsigned pending;
    unsigned status;
    char *reason;
    bool contended; /* some refusal may not stand once other paths have been set up */
    bool declined;  /* by a terminal itself */
    struct retransmitter retransmitter;

    GPtrArray *path, *routers; /* NULL until there is one */
    char *to_tag;
    uint64_t good_until;
    GString *ack; /* that waits until the path is stored */
};

/* It is not among the manager's until it has a Call-ID. */
struct own_path *own_path_new(struct manager *manager, const char *to, const struct demand *demand,
                              const char *owner);
/* Takes the Call-ID, in place of any that it had. */
void own_path_name(struct own_path *own_path, char *call_id);
void own_path_begin_round(struct own_path *own_path);
void own_path_add_invite(struct own_path *own_path, const struct path_choice *choice,
                         unsigned total);
/* Cancels the INVITEs that have had no final response. */
void own_path_cancel_round(struct own_path *own_path);
void own_path_note_failure(struct own_path *own_path, unsigned status, const char *reason);
/* If the round's failure may pass and there is time, calls `again` after a pause. */
bool own_path_try_later(struct own_path *own_path, deferred_fn *again);
/* Takes the path that `msg` tells the routers of, and renews it before `lifetime` has passed. */
void own_path_establish(struct own_path *own_path, GPtrArray *path, const struct sip_msg *msg,
                        uint64_t lifetime);

/* set_up.c: a round has failed, and there is no path yet. */
void set_up_go_on(struct own_path *own_path);

/* A message of the dialect, read; and the ways to answer one and to pass it on. */
#pragma once

#include "control/admission/management/manager.h"

/* Counted by reference. */
typedef struct letter {
    struct sip_flow source;
    struct sip_msg msg;
    char *call_id, *from, *to;
    GPtrArray *route;
    GPtrArray *visited; /* the Record-Route, the latest first */
    char text[];
} letter_t;

/* If it is malformed, `*cause` is set, and it is good only for letter_refuse(). */
struct letter *letter_new(const struct sip_flow *source, struct str text, const char **cause);
struct letter *letter_ref(struct letter *letter);
void letter_unref(struct letter *letter);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(letter_t, letter_unref)

/* The node that a request came from: the last to record itself, or else its sender. */
const char *letter_previous(const struct letter *request);
/* By its Via, or else by the Route that a response to it has. */
struct sip_flow letter_return_flow(const struct manager *manager, const struct letter *request);

/* `headers` are whole lines. The Route is the request's Record-Route. */
GString *letter_build_reply(const struct letter *request, unsigned status, struct str headers);
/* Counts the verdict. Without a `cause`, the Warning has the verdict's meaning. */
GString *letter_build_refusal(struct manager *manager, const struct letter *request,
                              enum verdict verdict, const char *cause);
void letter_respond(struct manager *manager, const struct letter *request, const GString *response);
void letter_reply(struct manager *manager, const struct letter *request, unsigned status);
void letter_refuse(struct manager *manager, const struct letter *request, enum verdict verdict,
                   const char *cause);

void append_via(GString *out, const struct manager *manager, const struct sip_flow *to,
                const char *branch);
/* Ends the headers. `type` is left out if it is NULL. */
void append_body(GString *out, const char *type, struct str body);
/* The request as it goes on: with our Via, one hop less, and, if `record`, our name. */
GString *letter_build_onward(const struct manager *manager, const struct letter *request,
                             const struct sip_flow *to, const char *branch, bool record);
/* The response as it goes back to the sender of `request`, with `headers` added. */
GString *letter_build_relay(const struct letter *response, const struct letter *request,
                            struct str headers);

/* What one of this node's ends, or a node that cancels, says in a session. */
struct draft {
    const char *method, *call_id;
    const char *from, *to;
    const char *to_tag; /* or NULL */
    uint32_t cseq;
    const GPtrArray *route;
};

/* The caller adds its own headers, and then calls append_body(). */
GString *letter_begin(const struct draft *draft);
/* A whole request with no body, given to transit.c. */
void letter_inject(struct manager *manager, const struct draft *draft);

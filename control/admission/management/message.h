/* A message of the dialect, read; and the ways to answer one and to pass it on. */
#pragma once

#include "control/admission/management/demand.h"
#include "control/admission/management/manager.h"

/* On a refusal: it may not stand once other paths have been set up. */
#define CONTENDED_HEADER "Retry-After: 0\r\n"
/* On a refusal or a CANCEL: the far end has chosen one of the INVITEs (RFC 3326). */
#define ANSWERED_HEADER "Reason: SIP;cause=200\r\n"

/* Counted by reference. */
typedef struct qos_msg {
    struct sip_flow source;
    struct sip_msg msg;
    char *call_id, *from, *to;
    GPtrArray *route;
    GPtrArray *visited; /* the Record-Route, the latest first */
    char text[];
} qos_msg_t;

/* If it is malformed, `*cause` is set, and it is good only for qos_msg_refuse(). */
struct qos_msg *qos_msg_new(const struct sip_flow *source, struct str text, const char **cause);
struct qos_msg *qos_msg_ref(struct qos_msg *message);
void qos_msg_unref(struct qos_msg *message);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(qos_msg_t, qos_msg_unref)

/* The node that a request came from: the last to record itself, or else its sender. */
const char *qos_msg_previous(const struct qos_msg *request);
/* By its Via, or else by the Route that a response to it has. */
struct sip_flow qos_msg_return_flow(const struct manager *manager, const struct qos_msg *request);

bool qos_msg_is_contended(const struct qos_msg *refusal);
bool qos_msg_follows_answer(const struct qos_msg *message);
/* A refusal that is in no node's words; and one of those that only a user agent gives. */
bool qos_msg_may_be_terminals(const struct qos_msg *refusal);
bool qos_msg_is_terminals(const struct qos_msg *refusal);
/* Whether the response is small enough to be sent to the sender of `request`. */
bool qos_msg_can_have(const struct manager *manager, const struct qos_msg *request,
                      const GString *response);

/* `headers` are whole lines. The Route is the request's Record-Route. */
GString *qos_msg_build_reply(const struct qos_msg *request, unsigned status, struct str headers);
/* Counts the verdict. Without a `cause`, the Warning has the verdict's meaning. */
GString *qos_msg_build_refusal(struct manager *manager, const struct qos_msg *request,
                               enum verdict verdict, const char *cause, struct str headers);
void qos_msg_respond(struct manager *manager, const struct qos_msg *request,
                     const GString *response);
void qos_msg_reply(struct manager *manager, const struct qos_msg *request, unsigned status);
void qos_msg_refuse(struct manager *manager, const struct qos_msg *request, enum verdict verdict,
                    const char *cause);

void append_via(GString *out, const struct manager *manager, const struct sip_flow *to,
                const char *branch);
/* Ends the headers. `type` is left out if it is NULL. */
void append_body(GString *out, const char *type, struct str body);
/* The same, with SDP for the demand; or with no body if that is NULL. */
void append_sdp(GString *out, const struct manager *manager, const struct demand *demand);
/* The request as it goes on: with our Via, one hop less, and, if `record`, our name. */
GString *qos_msg_build_onward(const struct manager *manager, const struct qos_msg *request,
                              const struct sip_flow *to, const char *branch, bool record);
/* The response as it goes back to the sender of `request`, with `headers` added. */
GString *qos_msg_build_relay(const struct qos_msg *response, const struct qos_msg *request,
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
GString *qos_msg_begin(const struct draft *draft);

/* A message that a worker has handed to control, and the ways to answer or return it. */
#pragma once

#include "control/link/link.h"
#include "dataplane/sip/fields.h"

/* One allocation, freed with g_free(). */
struct message {
    struct runtime *runtime;
    struct link *link;
    struct api_report report;
    struct sip_msg msg;
    char text[];
};

/* NULL if it is malformed. */
struct message *message_new(struct runtime *runtime, struct link *link,
                            const struct api_report *report, struct str text);
static inline struct message *message_of(struct runtime *runtime, struct link *link,
                                         const struct api_record *record)
{
    return message_new(runtime, link, record->data, API_TEXT(record, struct api_report));
}
/* Gives it back to the proxy, as if it had just arrived. */
void message_resubmit(const struct message *message, unsigned flags);
/* It waits in control, where a CANCEL cannot find it; until it has been given back or answered. */
void message_hold(const struct message *message);
void message_release(const struct message *message);
/* How to submit a response to it. */
struct api_submit message_response_submit(const struct message *request);

/* A response of our own. `headers` are whole lines. */
GString *reply_build(const struct sip_msg *request, const struct sip_flow *source, struct str tag,
                     unsigned status, struct str headers);
GString *message_build_reply(const struct message *request, unsigned status, struct str headers);
/* With the verdict's status, and its meaning as a Warning. Counts the verdict. `toward` may be
 * NULL. */
GString *message_build_refusal(const struct message *request, enum verdict verdict,
                               const struct sip_flow *toward);
void append_warning(GString *headers, const char *text);
/* Has the 170 sent, if the request asks for one. Call it before its final response goes. */
void message_trace(const struct message *request, struct str response,
                   struct sip_departure departure);
/* Sends a final response that was built. An ACK gets nothing. */
void message_respond(const struct message *request, struct str response);
/* Both build and send. */
void message_reply(const struct message *request, unsigned status, struct str headers);
void message_refuse(const struct message *request, enum verdict verdict);

/* "sip:user@host" in its one spelling; NULL unless `uri` is a SIP URI with a user. */
char *canonical_aor(struct str uri);
/* The host of a canonical AOR. */
const char *aor_domain(const char *aor);

/*
 * Requests that a worker has sent from a stream to one target on a stream. They have no
 * transaction: each crosses the channel once each way, and so does each response. A note is kept of
 * each until its final response has come. If it is cancelled, fails, times out or loses its
 * connection, the note becomes a transaction, which does what is needed.
 */
#pragma once

#include "control/sip/transaction/context.h"

struct relays *relays_new(struct transactions *transactions);
void relays_free(struct relays *relays);
unsigned relays_count(const struct relays *relays);

/* Sends a request that is API_RELAYED. `text` is padded. */
void relays_send(struct relays *relays, const struct api_report *report, struct str text);
/* The transaction that the INVITE with this context_key() has now become; NULL if there is none. */
struct context *relays_promote(struct relays *relays, uint64_t key);
/* A response may end a relay, or make it a transaction. True if it is news to one. */
bool relays_see_response(struct relays *relays, const struct sip_msg *response);

/*
 * The requests that control keeps: forks, streams, pacing and indirection. It decides nothing of
 * where they go or whether they fit: each branch asks the dataplane.
 */
#pragma once

#include "control/sip/message.h"

struct transactions *transactions_new(struct node *node);
void transactions_free(struct transactions *transactions);

/* Takes a request or a response that a worker diverted. */
void transactions_take(struct transactions *transactions, struct message *message);
void transactions_on_outcome(struct transactions *transactions, const struct api_report *outcome,
                             struct str text);
/* The request that was given to streams_send() with this cookie did not get through. */
void transactions_on_stream_failure(struct transactions *transactions, uint64_t cookie);
/* After a reload. */
void transactions_configure(struct transactions *transactions);
/* A dataplane has come up: asks it what the last one left unanswered. */
void transactions_resume(struct transactions *transactions);
/* Takes a request that was accepted with a 202 before a restart, and sends it. */
void transactions_deliver(struct transactions *transactions, struct message *request,
                          int64_t delivery);

/* Keeps what a worker refuses or drops, for `sipweirctl refusals`. */
#pragma once

#include "dataplane/worker/worker.h"

/* By `worker->action`, if its verdict is a refusal. */
void refusal_note_job(struct worker *worker, const struct job *job);
/* For a datagram that is dropped before it is scanned. `text` is its start, if that is known. */
void refusal_note_datagram(struct worker *worker, const struct sip_flow *source, struct str text,
                           enum verdict verdict);
/* A worker's `on_link_down`. By now it is not known where the message came from. */
void refusal_note_unsent(struct output *output, const struct rte_mbuf *mbuf);
/* Counts and keeps the datagrams whose fragments have waited too long. */
void refusal_expire_fragments(struct worker *worker);
/* Writes as many as fit from `*position` on. True at the end. */
bool refusal_list(const struct worker *worker, uint32_t *position, struct writer *out);

/* The keyed digests by which a message, its call and its transaction are known. */
#pragma once

#include "dataplane/proxy/job.h"

void ids_read(struct ids *ids, const struct keys *keys, const struct sip_msg *msg);
/* The same for a burst, but for what is not SIP. */
void ids_read_many(struct job *const *jobs, unsigned count, const struct keys *keys);
/* Equal for a request, its retransmissions, its CANCEL and the ACK to its failure. */
uint64_t transaction_key(const struct keys *keys, const struct job *job);

/* The uses of digest nonces. Each is signed, tied to one address, and good for each count once. */
#pragma once

#include "control/base/text.h"
#include "dataplane/api/challenge.h"

struct nonces *nonces_new(void);
void nonces_free(struct nonces *nonces);
/* For a nonce that control issues. From any thread. */
uint32_t nonces_next_serial(struct nonces *nonces);
/*
 * Uses up `count`. False if the nonce is not ours, too old, or was used with this count before.
 * The same `request` may use it again for a short while, as that is a retransmission.
 */
bool nonce_use(struct nonces *nonces, const struct api_digest *digest, struct str nonce,
               const struct sip_flow *client, uint32_t count, struct str request);

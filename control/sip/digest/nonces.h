/* Digest nonces. Each is signed, tied to one address, and good for each count only once. */
#pragma once

#include "control/base/text.h"
#include "dataplane/sip/ip.h"

struct nonces *nonces_new(void);
void nonces_free(struct nonces *nonces);
/* From any thread. */
void nonce_append(struct nonces *nonces, GString *out, const struct ip_addr *client);
/*
 * Uses up `count`. False if the nonce is not ours, too old, or was used with this count before.
 * The same `request` may use it again for a short while, as that is a retransmission.
 */
bool nonce_use(struct nonces *nonces, struct str nonce, const struct ip_addr *client,
               uint32_t count, struct str request, uint16_t port);

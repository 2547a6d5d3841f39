#include "control/sip/digest/nonces.h"

#include <openssl/rand.h>

#include "dataplane/sip/base64.h"
#include "dataplane/sip/siphash.h"

/* Nonces that are this many serials apart share a place. The later makes the earlier stale. */
#define PLACES (1U << 20)
#define RETRANSMISSION_TIME 32

struct use {
    /* Its expiry and then its serial. This only rises, though a new dataplane counts afresh. */
    uint64_t nonce;
    uint32_t count; /* the highest so far */
    ticks_t repeat_until;
    uint64_t request;
};

struct nonces {
    struct hash_key key;
    _Atomic uint32_t issued;
    struct use uses[PLACES];
};

struct nonces *nonces_new(void)
{
    struct nonces *nonces = g_new0(struct nonces, 1);

    if (RAND_bytes((uint8_t *)&nonces->key, sizeof(nonces->key)) != 1)
        g_error("the system gives no random bytes");
    return nonces;
}

void nonces_free(struct nonces *nonces)
{
    g_free(nonces);
}

uint32_t nonces_next_serial(struct nonces *nonces)
{
    return ++nonces->issued;
}

bool nonce_use(struct nonces *nonces, const struct api_digest *digest, struct str text,
               const struct sip_flow *client, uint32_t count, struct str request)
{
    ticks_t now = ticks_now();
    struct nonce nonce;
    struct code code;

    if (!code_read(text, &code) || code.len != sizeof(nonce))
        return false;
    memcpy(&nonce, code.data, sizeof(nonce));
    struct use *use = &nonces->uses[nonce.serial % PLACES];
    uint64_t rank = (uint64_t)nonce.expires << 32 | nonce.serial;
    if (nonce.code != nonce_code(digest, &nonce, &client->remote) || now >= nonce.expires ||
        rank < use->nonce)
        return false;
    uint64_t signed_request = hash_digest(nonces->key, client->port, request);
    if (use->nonce != rank)
        *use = (struct use){rank};
    if (count <= use->count)
        return count == use->count && signed_request == use->request && now < use->repeat_until;
    *use = (struct use){rank, count, ticks_after(now, RETRANSMISSION_TIME), signed_request};
    return true;
}

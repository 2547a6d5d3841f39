#include "control/sip/digest/nonces.h"

#include <openssl/rand.h>

#include "dataplane/api/clock.h"
#include "dataplane/sip/base64.h"
#include "dataplane/sip/siphash.h"

/* A nonce is stale once this many have been issued after it. */
#define REMEMBERED (1U << 20)
#define LIFETIME 300
#define RETRANSMISSION_TIME 32

struct nonce {
    uint32_t serial;
    ticks_t expires;
    uint64_t code;
};

struct use {
    uint32_t serial;
    uint32_t count; /* the highest so far */
    ticks_t repeat_until;
    uint64_t request;
};

struct nonces {
    struct hash_key key; /* new at each start, since the uses are forgotten */
    _Atomic uint32_t issued;
    struct use uses[REMEMBERED];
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

static uint64_t code_of(const struct nonces *nonces, const struct nonce *nonce,
                        const struct ip_addr *client)
{
    const struct {
        uint32_t serial, expires;
        struct ip_addr client;
    } input = {nonce->serial, nonce->expires, *client};
    return hash_code(nonces->key, &input, sizeof(input));
}

void nonce_append(struct nonces *nonces, GString *out, const struct ip_addr *client)
{
    struct nonce nonce = {++nonces->issued, ticks_after(ticks_now(), LIFETIME), 0};

    nonce.code = code_of(nonces, &nonce, client);
    append_base64(out, &nonce, sizeof(nonce));
}

bool nonce_use(struct nonces *nonces, struct str text, const struct ip_addr *client, uint32_t count,
               struct str request, uint16_t port)
{
    ticks_t now = ticks_now();
    struct nonce nonce;
    struct code code;

    if (!code_read(text, &code) || code.len != sizeof(nonce))
        return false;
    memcpy(&nonce, code.data, sizeof(nonce));
    if (nonce.code != code_of(nonces, &nonce, client) || now >= nonce.expires ||
        nonces->issued - nonce.serial >= REMEMBERED)
        return false;
    struct use *use = &nonces->uses[nonce.serial % REMEMBERED];
    uint64_t digest = hash_digest(nonces->key, port, request);
    if (use->serial != nonce.serial)
        *use = (struct use){nonce.serial};
    if (count <= use->count)
        return count == use->count && digest == use->request && now < use->repeat_until;
    *use = (struct use){nonce.serial, count, ticks_after(now, RETRANSMISSION_TIME), digest};
    return true;
}

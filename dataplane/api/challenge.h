/* Digest challenges (RFC 3261 §22.4, RFC 8760), as both the workers and control make them. */
#pragma once

#include "dataplane/api/channel.h"
#include "dataplane/sip/message.h"

/* How many phones' last challenges are remembered, and for how many seconds. */
#define CHALLENGE_PLACES 16384
#define CHALLENGE_MEMORY 600
#define CHALLENGE_LONGEST_USER 100
/* The most that a header has beside its realm. */
#define CHALLENGE_BESIDE_REALM 128

/* It is sent in base64. Whoever issues nonces counts its own serials. */
struct nonce {
    uint32_t serial;
    ticks_t expires;
    uint64_t code;
};

struct challenge {
    struct str realm;
    uint32_t serial;
    ticks_t now;
    bool as_proxy;
    bool other_offer; /* the phone has ignored the usual one */
    bool stale;
};

/* What tells one phone's attempts apart. The first bytes of its user's URI follow in a record. */
struct api_attempt {
    uint64_t phone, call_id; /* digests */
    uint32_t cseq;
    uint16_t port;
    struct ip_addr address;
};

extern const char *const digest_algorithm_names[DIGEST_ALGORITHMS];

bool digest_takes(const struct api_digest *digest, enum digest_algorithm algorithm);
uint64_t nonce_code(const struct api_digest *digest, const struct nonce *nonce,
                    const struct ip_addr *client);
/* Writes a header for each algorithm that this phone is offered. */
void challenge_put(struct writer *out, const struct api_digest *digest,
                   const struct challenge *challenge, const struct sip_msg *request,
                   const struct ip_addr *client);
/* The URI of whoever the request is from, cut to CHALLENGE_LONGEST_USER. */
struct str challenge_user(const struct sip_msg *request);
struct api_attempt challenge_attempt(const struct api_digest *digest, const struct sip_msg *request,
                                     const struct sip_flow *source);

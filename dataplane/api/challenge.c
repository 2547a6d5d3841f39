#include "dataplane/api/challenge.h"

#include "dataplane/sip/base64.h"
#include "dataplane/sip/siphash.h"

#define NONCE_LIFETIME 300

const char *const digest_algorithm_names[DIGEST_ALGORITHMS] = {"MD5", "SHA-256"};

static struct hash_key key_of(const uint64_t key[2])
{
    return (struct hash_key){key[0], key[1]};
}

static unsigned listed_count(const struct api_digest *digest)
{
    return min_u32(digest->algorithm_count, DIGEST_ALGORITHMS);
}

bool digest_takes(const struct api_digest *digest, enum digest_algorithm algorithm)
{
    for (unsigned i = 0; i < listed_count(digest); i++)
        if (digest->algorithms[i] == algorithm)
            return true;
    return !digest->algorithm_count && algorithm < DIGEST_ALGORITHMS;
}

uint64_t nonce_code(const struct api_digest *digest, const struct nonce *nonce,
                    const struct ip_addr *client)
{
    const struct {
        uint32_t serial, expires;
        struct ip_addr client;
    } input = {nonce->serial, nonce->expires, *client};
    return hash_code(key_of(digest->keys.nonce), &input, sizeof(input));
}

/*
 * Many phones send no credentials once they have seen a challenge that they do not know, so MD5
 * stands alone unless the operator lists more. A phone that ignores one offer gets the other next.
 * baresip does not try again, and a file that lists both has always served it.
 */
static bool offers_only_md5(const struct api_digest *digest, bool other_offer,
                            const struct sip_msg *request)
{
    if (!digest->algorithm_count)
        return !other_offer;
    return digest_takes(digest, DIGEST_MD5) &&
           (other_offer || str_starts_nocase(sip_value(request, SIP_H_USER_AGENT), STR("baresip")));
}

void challenge_put(struct writer *out, const struct api_digest *digest,
                   const struct challenge *challenge, const struct sip_msg *request,
                   const struct ip_addr *client)
{
    struct nonce nonce = {challenge->serial, ticks_after(challenge->now, NONCE_LIFETIME)};
    bool only_md5 = offers_only_md5(digest, challenge->other_offer, request);
    unsigned listed = listed_count(digest);

    nonce.code = nonce_code(digest, &nonce, client);
    for (unsigned i = 0; i < (listed ? listed : DIGEST_ALGORITHMS); i++) {
        unsigned algorithm = listed ? digest->algorithms[i] : i;
        if (algorithm >= DIGEST_ALGORITHMS || (only_md5 && algorithm != DIGEST_MD5))
            continue;
        put(out, challenge->as_proxy ? STR("Proxy") : STR("WWW"));
        put(out, STR("-Authenticate: Digest realm=\""));
        put(out, challenge->realm);
        put(out, STR("\", nonce=\""));
        put_base64(out, &nonce, sizeof(nonce));
        put(out, STR("\", qop=\"auth\", algorithm="));
        put(out, str_of(digest_algorithm_names[algorithm]));
        put(out, challenge->stale ? STR(", stale=true\r\n") : STR("\r\n"));
    }
}

static struct str whole_user(const struct sip_msg *request)
{
    return request->method == SIP_REGISTER ? request->to.uri : request->from.uri;
}

struct str challenge_user(const struct sip_msg *request)
{
    struct str user = whole_user(request);
    return (struct str){user.p, min_u32((uint32_t)user.len, CHALLENGE_LONGEST_USER)};
}

struct api_attempt challenge_attempt(const struct api_digest *digest, const struct sip_msg *request,
                                     const struct sip_flow *source)
{
    struct hash_key key = key_of(digest->keys.phone);
    uint64_t address = hash_digest(
        key, request->method, (struct str){(const char *)&source->remote, sizeof(source->remote)});

    return (struct api_attempt){hash_digest(key, address, whole_user(request)),
                                hash_digest(key, 0, request->call_id), request->cseq, source->port,
                                source->remote};
}

#include "dataplane/tables/keys.h"

#define IS_LOWER_HOST(c) (IS_HOST(c) && !((c) >= 'A' && (c) <= 'Z'))
#define IS_PERCENT(c) ((c) == '%')
CHARSET(CHARS_LOWER_HOST, IS_LOWER_HOST);
CHARSET(CHARS_PERCENT, IS_PERCENT);

static struct hash_key derive(const uint8_t secret[API_SECRET_SIZE], const char *purpose)
{
    struct hash_key first = {load_le64(secret), load_le64(secret + 8)};
    struct hash_key second = {load_le64(secret + 16), load_le64(secret + 24)};
    return (struct hash_key){hash_code(first, purpose, strlen(purpose)),
                             hash_code(second, purpose, strlen(purpose))};
}

void keys_derive(struct keys *keys, const uint8_t secret[API_SECRET_SIZE])
{
    keys->digest = derive(secret, "digest");
    keys->branch = derive(secret, "branch");
    keys->token = derive(secret, "token");
    keys->tag = derive(secret, "tag");
    keys->path = derive(secret, "path");
}

uint64_t digest_host(const struct keys *keys, const struct sip_host *host)
{
    const char *end = str_end(host->text);
    char canonical[SIP_MAX_HOST];

    if (host->numeric)
        return digest_address(keys, DIGEST_ADDRESS, &host->addr);
    if (span(&CHARS_LOWER_HOST, host->text.p, end) == end && end[-1] != '.')
        return hash_digest(keys->digest, DIGEST_HOST, host->text);
    struct writer out = writer_on(canonical, sizeof(canonical));
    sip_put_canonical_host(&out, host);
    return hash_digest(keys->digest, DIGEST_HOST, written(&out));
}

uint64_t digest_user(const struct keys *keys, uint64_t host, struct str user)
{
    char plain[256];

    if (user.len <= sizeof(plain) && until(&CHARS_PERCENT, user.p, str_end(user)) == str_end(user))
        return hash_digest(keys->digest, host, user);
    /* Unescaped, a buffer at a time. */
    while (user.len) {
        size_t len = 0;
        while (user.len && len < sizeof(plain))
            plain[len++] = sip_cut_unescaped(&user);
        host = hash_digest(keys->digest, host, (struct str){plain, len});
    }
    return host;
}

uint64_t digest_aor(const struct keys *keys, struct str uri)
{
    struct sip_uri parsed;

    if (!sip_parse_uri(uri, &parsed) || !parsed.user.len)
        return 0;
    return digest_user(keys, digest_host(keys, &parsed.host), parsed.user);
}

uint64_t digest_contact(const struct keys *keys, const struct sip_uri *uri)
{
    return digest_user(keys, digest_host(keys, &uri->host) + uri->host.port,
                       uri->user.len ? uri->user : STR(""));
}

uint64_t digest_name(const struct keys *keys, uint64_t host, uint16_t port, uint8_t transport)
{
    uint32_t service = (uint32_t)port << 8 | transport;
    return hash_digest(keys->digest, ~host, (struct str){(const char *)&service, sizeof(service)});
}

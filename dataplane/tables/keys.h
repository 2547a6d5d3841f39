/* The keys that come from the node's secret, and the digests by which tables know things. */
#pragma once

#include "dataplane/api/settings.h"
#include "dataplane/sip/siphash.h"

struct keys {
    struct hash_key digest; /* for tables: senders choose the input, and must not choose the slot */
    struct hash_key branch, token, tag, path;
};

/* What a digest is of, so that equal text of different kinds gives different digests. */
enum digest_kind {
    DIGEST_CALL_ID = 1,
    DIGEST_TAG,
    DIGEST_BRANCH,
    DIGEST_HOST,
    DIGEST_SUFFIX,
    DIGEST_ADDRESS,
    DIGEST_TARGET,
    DIGEST_TUNNEL,
    DIGEST_INSTANCE,
    DIGEST_ANY_HOST,
    DIGEST_NEXT_HOP,
    DIGEST_SERVER,
    DIGEST_NUMBER_EDIT,
    DIGEST_NEIGHBOUR = 0x100, /* plus the interface */
    DIGEST_SOURCE = 0x200,    /* plus the interface and the kind of rate */
    DIGEST_HOLD = 0x10000,    /* under the tunnel's id */
};

void keys_derive(struct keys *keys, const uint8_t secret[API_SECRET_SIZE]);
/* Equal for all spellings of a host. */
uint64_t digest_host(const struct keys *keys, const struct sip_host *host);
/* Of an address of record; `host` is from digest_host(). */
uint64_t digest_user(const struct keys *keys, uint64_t host, struct str user);
/* The same, from the text of a URI; 0 unless that is a SIP URI with a user. */
uint64_t digest_aor(const struct keys *keys, struct str uri);
/* Of a SIP URI's user, host and port. */
uint64_t digest_contact(const struct keys *keys, const struct sip_uri *uri);
uint64_t digest_name(const struct keys *keys, uint64_t host, uint16_t port, uint8_t transport);

static inline uint64_t digest_address(const struct keys *keys, uint64_t kind,
                                      const struct ip_addr *addr)
{
    return hash_digest(keys->digest, kind, (struct str){(const char *)addr, sizeof(*addr)});
}

/* Of an IPv4 address, or of the /64 that an IPv6 one is in. */
static inline uint64_t digest_source(const struct keys *keys, uint64_t kind,
                                     const struct ip_addr *addr)
{
    return hash_digest(keys->digest, kind,
                       (struct str){(const char *)ip_wire(addr), ip_is_v4(addr) ? 4 : 8});
}

/* Not 0, and the same in every run and at every node with this secret. */
static inline uint32_t tunnel_id(const struct keys *keys, const char name[API_NAME_SIZE])
{
    struct str text = {name, strnlen(name, API_NAME_SIZE)};
    return (uint32_t)hash_digest(keys->digest, DIGEST_TUNNEL, text) | 1U << 31;
}

/* The header names that sipweir knows, with their compact forms. */
#pragma once

#include "dataplane/sip/charset.h"

#define SIP_HEADERS(X)                                  \
    X(VIA, "Via", "v")                                  \
    X(ROUTE, "Route", "")                               \
    X(FROM, "From", "f")                                \
    X(TO, "To", "t")                                    \
    X(CALL_ID, "Call-ID", "i")                          \
    X(CSEQ, "CSeq", "")                                 \
    X(MAX_FORWARDS, "Max-Forwards", "")                 \
    X(CONTENT_LENGTH, "Content-Length", "l")            \
    X(CONTENT_TYPE, "Content-Type", "c")                \
    X(CONTACT, "Contact", "m")                          \
    X(SUPPORTED, "Supported", "k")                      \
    X(SESSION_EXPIRES, "Session-Expires", "x")          \
    X(ACCEPT, "Accept", "")                             \
    X(ACCEPT_CONTACT, "Accept-Contact", "a")            \
    X(ALLOW_EVENTS, "Allow-Events", "u")                \
    X(AUTHORIZATION, "Authorization", "")               \
    X(CONTENT_DISPOSITION, "Content-Disposition", "")   \
    X(CONTENT_ENCODING, "Content-Encoding", "e")        \
    X(CONTENT_ID, "Content-ID", "")                     \
    X(EVENT, "Event", "o")                              \
    X(EXPIRES, "Expires", "")                           \
    X(IDENTITY, "Identity", "y")                        \
    X(MAX_SIZE, "Max-Size", "")                         \
    X(NO_LOOP, "No-Loop", "")                           \
    X(P_ASSERTED_IDENTITY, "P-Asserted-Identity", "")   \
    X(P_PREFERRED_IDENTITY, "P-Preferred-Identity", "") \
    X(PATH, "Path", "")                                 \
    X(PRIVACY, "Privacy", "")                           \
    X(PROXY_AUTHENTICATE, "Proxy-Authenticate", "")     \
    X(PROXY_AUTHORIZATION, "Proxy-Authorization", "")   \
    X(PROXY_REQUIRE, "Proxy-Require", "")               \
    X(RECORD_ROUTE, "Record-Route", "")                 \
    X(REFER_TO, "Refer-To", "r")                        \
    X(REFERRED_BY, "Referred-By", "b")                  \
    X(REJECT_CONTACT, "Reject-Contact", "j")            \
    X(REMOTE_PARTY_ID, "Remote-Party-ID", "")           \
    X(REQUEST_DISPOSITION, "Request-Disposition", "d")  \
    X(REQUIRE, "Require", "")                           \
    X(RETRY_AFTER, "Retry-After", "")                   \
    X(SUBJECT, "Subject", "s")                          \
    X(USER_AGENT, "User-Agent", "")                     \
    X(WARNING, "Warning", "")                           \
    X(WWW_AUTHENTICATE, "WWW-Authenticate", "")

enum sip_header {
    SIP_H_OTHER,
#define X(id, name, compact) SIP_H_##id,
    SIP_HEADERS(X)
#undef X
    SIP_H_COUNT
};

#define SIP_BIT(header) (1ULL << (header))

#define HEADER_SLOTS 256

/* Set in each byte, it makes a letter lower case and changes nothing else of a header's name. */
#define LOWER_CASE 0x2020202020202020

/* A perfect hash of the names, and of some common ones that are SIP_H_OTHER. A slot's text is the
 * name in lower case, a colon, and at least one zero. */
extern struct header_slot {
    _Alignas(64) char text[SLIT];
    uint64_t bit;   /* SIP_BIT(id) */
    uint64_t field; /* a sip_field with only its `id` and its `label`, little-endian */
    uint8_t len;
    uint8_t id;
} header_slots[HEADER_SLOTS] __attribute__((visibility("hidden")));

ALWAYS_INLINE uint64_t header_slot_field(enum sip_header id, size_t len)
{
    return id << 8 | (len + 1) << 16;
}

/* `start` is up to 8 of the name's first bytes, in lower case and little-endian. */
ALWAYS_INLINE struct header_slot *header_slot_of(uint64_t start, size_t len)
{
    return &header_slots[(start + len) * 0x28450d6df979907b >> 56];
}

/* `name` is a token of at least one byte. */
enum sip_header sip_header_id(struct str name);
/* The compact form; empty where there is none. */
struct str sip_header_compact(enum sip_header header);

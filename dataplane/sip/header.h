/* The header names that sipweir knows, with their compact forms. */
#pragma once

#include "dataplane/sip/charset.h"

#define SIP_HEADERS(X)                                 \
    X(VIA, "Via", "v")                                 \
    X(ROUTE, "Route", "")                              \
    X(FROM, "From", "f")                               \
    X(TO, "To", "t")                                   \
    X(CALL_ID, "Call-ID", "i")                         \
    X(CSEQ, "CSeq", "")                                \
    X(MAX_FORWARDS, "Max-Forwards", "")                \
    X(CONTENT_LENGTH, "Content-Length", "l")           \
    X(CONTENT_TYPE, "Content-Type", "c")               \
    X(CONTACT, "Contact", "m")                         \
    X(SUPPORTED, "Supported", "k")                     \
    X(SESSION_EXPIRES, "Session-Expires", "x")         \
    X(ACCEPT, "Accept", "")                            \
    X(ACCEPT_CONTACT, "Accept-Contact", "a")           \
    X(ALLOW_EVENTS, "Allow-Events", "u")               \
    X(AUTHORIZATION, "Authorization", "")              \
    X(CONTENT_DISPOSITION, "Content-Disposition", "")  \
    X(CONTENT_ENCODING, "Content-Encoding", "e")       \
    X(CONTENT_ID, "Content-ID", "")                    \
    X(EVENT, "Event", "o")                             \
    X(IDENTITY, "Identity", "y")                       \
    X(MAX_SIZE, "Max-Size", "")                        \
    X(PATH, "Path", "")                                \
    X(PROXY_AUTHENTICATE, "Proxy-Authenticate", "")    \
    X(PROXY_AUTHORIZATION, "Proxy-Authorization", "")  \
    X(PROXY_REQUIRE, "Proxy-Require", "")              \
    X(REFER_TO, "Refer-To", "r")                       \
    X(REFERRED_BY, "Referred-By", "b")                 \
    X(REJECT_CONTACT, "Reject-Contact", "j")           \
    X(REQUEST_DISPOSITION, "Request-Disposition", "d") \
    X(REQUIRE, "Require", "")                          \
    X(RETRY_AFTER, "Retry-After", "")                  \
    X(SUBJECT, "Subject", "s")                         \
    X(USER_AGENT, "User-Agent", "")                    \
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

/* A perfect hash of the names. A slot's text has bit 5 set in each byte, as lower case has. */
extern struct header_slot {
    _Alignas(32) char text[30];
    uint8_t len;
    uint8_t id;
} header_slots[HEADER_SLOTS];

ALWAYS_INLINE struct header_slot *header_slot_of(struct str name)
{
    uint32_t mix =
        (uint8_t)name.p[0] | (uint8_t)name.p[name.len - 1] << 8 | (uint32_t)name.len << 16;
    return &header_slots[(mix | 0x2020) * 0x58d07675U >> 24];
}

/* `name` is a token of at least one byte. */
ALWAYS_INLINE enum sip_header sip_header_id(struct str name)
{
    const struct header_slot *slot = header_slot_of(name);
#ifdef __AVX2__
    if (can_load(name.p, str_end(name), sizeof(*slot))) {
        __m256i got =
            _mm256_or_si256(_mm256_loadu_si256((const __m256i *)name.p), _mm256_set1_epi8(0x20));
        uint32_t equal = (uint32_t)_mm256_movemask_epi8(
            _mm256_cmpeq_epi8(got, _mm256_load_si256((const __m256i *)slot)));
        return slot->id & -(unsigned)!(_bzhi_u32(~equal, slot->len) | (slot->len ^ name.len));
    }
#endif
    return str_eq_nocase(name, (struct str){slot->text, slot->len}) ? slot->id : SIP_H_OTHER;
}

/* The compact form; empty where there is none. */
struct str sip_header_compact(enum sip_header header);

#include "dataplane/sip/ip.h"

#include "dataplane/sip/ip6_text.h"
#include "dataplane/sip/vector/dotted.h"
#include "dataplane/sip/writer.h"

bool ip_is_peer(const struct ip_addr *addr)
{
    if (USUALLY(ip_is_v4(addr)))
        return ip_octet_is_of_peer(addr->bytes[12]);
    return addr->bytes[0] != 0 && addr->bytes[0] != 0xff;
}

bool ip_is_private(const struct ip_addr *addr)
{
    const uint8_t *p = ip_wire(addr);

    /* RFC 4193 and link-local; RFC 1918, RFC 6598, RFC 7335 and link-local. */
    if (!ip_is_v4(addr))
        return (p[0] & 0xfe) == 0xfc || (p[0] == 0xfe && (p[1] & 0xc0) == 0x80);
    return p[0] == 10 || (p[0] == 172 && (p[1] & 0xf0) == 16) || (p[0] == 192 && p[1] == 168) ||
           (p[0] == 100 && (p[1] & 0xc0) == 64) || (p[0] == 192 && !p[1] && !p[2] && p[3] < 8) ||
           (p[0] == 169 && p[1] == 254);
}

bool ip_in_prefix(const struct ip_addr *addr, const struct ip_addr *prefix, unsigned length)
{
    if (ip_is_v4(addr) != ip_is_v4(prefix))
        return false;
    const uint8_t *a = ip_wire(addr);
    const uint8_t *b = ip_wire(prefix);
    unsigned whole = length / 8;
    return memcmp(a, b, whole) == 0 &&
           (length % 8 == 0 || (a[whole] ^ b[whole]) >> (8 - length % 8) == 0);
}

INLINED bool ip_parse(struct str text, struct ip_addr *addr)
{
    uint32_t dotted;

    if (!read_dotted(text.p, text.len, &dotted))
        return ip6_read(text, addr);
    *addr = ip_from_wire(&dotted, true);
    return true;
}

/* A number and a dot in the low bytes of a word, and how many they are in its highest. */
#define OCTET(n)                                                                                  \
    ((n) < 10    ? 2ULL << 56 | '.' << 8 | ('0' + (n))                                            \
     : (n) < 100 ? 3ULL << 56 | '.' << 16 | ('0' + (n) % 10) << 8 | ('0' + (n) / 10)              \
                 : 4ULL << 56 | '.' << 24 | ('0' + (n) % 10) << 16 | ('0' + (n) / 10 % 10) << 8 | \
                       ('0' + (n) / 100))
#define OCTETS_4(n) OCTET(n), OCTET((n) + 1), OCTET((n) + 2), OCTET((n) + 3)
#define OCTETS_16(n) OCTETS_4(n), OCTETS_4((n) + 4), OCTETS_4((n) + 8), OCTETS_4((n) + 12)
#define OCTETS_64(n) OCTETS_16(n), OCTETS_16((n) + 16), OCTETS_16((n) + 32), OCTETS_16((n) + 48)

struct str ip_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE])
{
    static const uint64_t octets[256] = {OCTETS_64(0), OCTETS_64(64), OCTETS_64(128),
                                         OCTETS_64(192)};
    size_t len = 0;

    if (!ip_is_v4(addr))
        return ip6_format(addr, text);
#pragma GCC unroll 4
    for (int i = 12; i < 16; i++) {
        memcpy(text + len, &(uint32_t){htole32((uint32_t)octets[addr->bytes[i]])},
               sizeof(uint32_t));
        len += octets[addr->bytes[i]] >> 56;
    }
    text[len - 1] = '\0';
    return (struct str){text, len - 1};
}

struct str ip_format_host(const struct ip_addr *addr, char text[IP_TEXT_SIZE])
{
    struct str plain = ip_format(addr, text);
    if (USUALLY(ip_is_v4(addr)))
        return plain;
    memmove(text + 1, text, plain.len);
    text[0] = '[';
    text[plain.len + 1] = ']';
    text[plain.len + 2] = '\0';
    return (struct str){text, plain.len + 2};
}

/* IP addresses as binary and as text. */
#pragma once

#include "dataplane/sip/str.h"

/* Network order. An IPv4 address is held as ::ffff:a.b.c.d. */
struct ip_addr {
    uint8_t bytes[16];
};

/* Room for the longest address, its brackets and a NUL. */
#define IP_TEXT_SIZE 48
#define LEAST_IPV6_MTU 1280

static const struct ip_addr IP_V4_ANY = {{[10] = 0xff, [11] = 0xff}};

static inline bool ip_eq(const struct ip_addr *a, const struct ip_addr *b)
{
    return !((load_bytes(a, 8) ^ load_bytes(b, 8)) |
             (load_bytes(a->bytes + 8, 8) ^ load_bytes(b->bytes + 8, 8)));
}

static inline bool ip_is_v4(const struct ip_addr *addr)
{
    return !(load_bytes(addr, 8) | (load_bytes(addr->bytes + 8, 4) ^ htobe32(0xffff)));
}

static inline bool ip_is_set(const struct ip_addr *addr)
{
    return !ip_eq(addr, &(const struct ip_addr){{0}});
}

/* From the 4 or 16 bytes of a packet or a socket address. */
static inline struct ip_addr ip_from_wire(const void *bytes, bool v4)
{
    /* In one store, or the next load of the whole would wait for the parts. */
    uint32_t __attribute__((vector_size(16))) words;
    struct ip_addr addr;
    uint32_t last;

    memcpy(&words, v4 ? &IP_V4_ANY : bytes, sizeof(words));
    if (v4) {
        memcpy(&last, bytes, sizeof(last));
        words[3] = last;
    }
    memcpy(&addr, &words, sizeof(addr));
    return addr;
}

static inline size_t ip_wire_size(const struct ip_addr *addr)
{
    return ip_is_v4(addr) ? 4 : 16;
}

static inline const uint8_t *ip_wire(const struct ip_addr *addr)
{
    return addr->bytes + 16 - ip_wire_size(addr);
}

/* By the first octet of an IPv4 address. */
static inline bool ip_octet_is_of_peer(uint8_t first)
{
    return first != 0 && first != 127 && first < 224;
}

/* False for what no SIP peer can be: unspecified, loopback, multicast or broadcast. */
bool ip_is_peer(const struct ip_addr *addr);
/* True for what means nothing outside its own site, as the addresses behind a NAT do. */
bool ip_is_private(const struct ip_addr *addr);
/* `length` counts the bits of the address's own family. */
bool ip_in_prefix(const struct ip_addr *addr, const struct ip_addr *prefix, unsigned length);
/* Dotted IPv4, or IPv6 with or without brackets. */
bool ip_parse(struct str text, struct ip_addr *addr);
/* Both end `text` with a NUL. The second puts IPv6 in brackets, as a URI has it. */
struct str ip_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE]);
struct str ip_format_host(const struct ip_addr *addr, char text[IP_TEXT_SIZE]);

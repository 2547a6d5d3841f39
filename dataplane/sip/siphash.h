/*
 * SipHash (Aumasson and Bernstein), inline because the workers take several of each message.
 * SipHash-2-4 makes the codes that peers see; SipHash-1-3 makes table keys, which stay here.
 */
#pragma once

#include <endian.h>

#include "dataplane/sip/str.h"

struct hash_key {
    uint64_t k0, k1;
};

struct siphash {
    uint64_t v0, v1, v2, v3;
};

ALWAYS_INLINE uint64_t rotate_left(uint64_t x, int bits)
{
    return x << bits | x >> (64 - bits);
}

ALWAYS_INLINE void siphash_rounds(struct siphash *s, int rounds)
{
#pragma GCC unroll 4
    for (int i = 0; i < rounds; i++) {
        s->v0 += s->v1;
        s->v2 += s->v3;
        s->v1 = rotate_left(s->v1, 13) ^ s->v0;
        s->v3 = rotate_left(s->v3, 16) ^ s->v2;
        s->v0 = rotate_left(s->v0, 32) + s->v3;
        s->v2 += s->v1;
        s->v1 = rotate_left(s->v1, 17) ^ s->v2;
        s->v3 = rotate_left(s->v3, 21) ^ s->v0;
        s->v2 = rotate_left(s->v2, 32);
    }
}

ALWAYS_INLINE void siphash_absorb(struct siphash *s, uint64_t word, int rounds)
{
    s->v3 ^= word;
    siphash_rounds(s, rounds);
    s->v0 ^= word;
}

/* The last `len % 8` bytes. */
ALWAYS_INLINE uint64_t siphash_tail(const char *p, size_t len)
{
    uint64_t tail = 0;

    if (__builtin_constant_p(len))
        return le64toh(*(uint64_t *)memcpy(&tail, p + len / 8 * 8, len % 8));
    if (len >= 8)
        return load_le64(p + len - 8) >> 1 >> (63 - 8 * (len % 8));
    for (size_t i = 0; i < len; i++)
        tail |= (uint64_t)(uint8_t)p[i] << 8 * i;
    return tail;
}

ALWAYS_INLINE uint64_t siphash(struct hash_key key, struct str data, int rounds, int final_rounds)
{
    struct siphash s = {key.k0 ^ 0x736f6d6570736575, key.k1 ^ 0x646f72616e646f6d,
                        key.k0 ^ 0x6c7967656e657261, key.k1 ^ 0x7465646279746573};

    for (size_t at = 0; at + 8 <= data.len; at += 8)
        siphash_absorb(&s, load_le64(data.p + at), rounds);
    siphash_absorb(&s, siphash_tail(data.p, data.len) | (uint64_t)data.len << 56, rounds);
    s.v2 ^= 0xff;
    siphash_rounds(&s, final_rounds);
    return s.v0 ^ s.v1 ^ s.v2 ^ s.v3;
}

ALWAYS_INLINE uint64_t hash_code(struct hash_key key, const void *data, size_t len)
{
    return siphash(key, (struct str){data, len}, 2, 4);
}

/* `within` is an earlier digest, or a small constant, that sets this one apart from others. */
ALWAYS_INLINE uint64_t hash_digest(struct hash_key key, uint64_t within, struct str data)
{
    key.k0 ^= within;
    return siphash(key, data, 1, 3);
}

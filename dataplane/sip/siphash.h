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

ALWAYS_INLINE uint64_t load_le64(const void *p)
{
    uint64_t word;
    memcpy(&word, p, sizeof(word));
    return le64toh(word);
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

#ifdef __AVX512BW__

ALWAYS_INLINE void siphash_round_lanes(__m256i v[4])
{
    v[0] = _mm256_add_epi64(v[0], v[1]);
    v[2] = _mm256_add_epi64(v[2], v[3]);
    v[1] = _mm256_xor_si256(_mm256_rol_epi64(v[1], 13), v[0]);
    v[3] = _mm256_xor_si256(_mm256_rol_epi64(v[3], 16), v[2]);
    v[0] = _mm256_add_epi64(_mm256_rol_epi64(v[0], 32), v[3]);
    v[2] = _mm256_add_epi64(v[2], v[1]);
    v[1] = _mm256_xor_si256(_mm256_rol_epi64(v[1], 17), v[2]);
    v[3] = _mm256_xor_si256(_mm256_rol_epi64(v[3], 21), v[0]);
    v[2] = _mm256_rol_epi64(v[2], 32);
}

/* Each string is shorter than 64 bytes, and has a lane. A lane rests once its words run out. */
ALWAYS_INLINE __m256i hash_digest_lanes(struct hash_key key, __m256i within,
                                        const struct str data[4])
{
    __m256i k0 = _mm256_xor_si256(_mm256_set1_epi64x((long long)key.k0), within);
    __m256i k1 = _mm256_set1_epi64x((long long)key.k1);
    __m256i v[4] = {_mm256_xor_si256(k0, _mm256_set1_epi64x(0x736f6d6570736575)),
                    _mm256_xor_si256(k1, _mm256_set1_epi64x(0x646f72616e646f6d)),
                    _mm256_xor_si256(k0, _mm256_set1_epi64x(0x6c7967656e657261)),
                    _mm256_xor_si256(k1, _mm256_set1_epi64x(0x7465646279746573))};
    __m256i index = _mm256_setr_epi64x(0, 8, 0, 8);
    __m512i words[4];
    uint32_t active = 0; /* four bits for each word, a bit for each lane */

#pragma GCC unroll 4
    for (int lane = 0; lane < 4; lane++) {
        size_t len = data[lane].len;
        __m512i length = _mm512_maskz_set1_epi8(1ULL << (len | 7), (char)len);
        words[lane] = _mm512_mask_loadu_epi8(length, _bzhi_u64(~0ULL, (unsigned)len),
                                             len ? data[lane].p : (const char *)data);
        active |= _bzhi_u32(0x11111111U << lane, (unsigned)len / 8 * 4 + 4);
    }
    for (; active; active >>= 4, index = _mm256_add_epi64(index, _mm256_set1_epi64x(1))) {
        __m512i wide = _mm512_castsi256_si512(index);
        __m256i word = _mm256_blend_epi32(
            _mm512_castsi512_si256(_mm512_permutex2var_epi64(words[0], wide, words[1])),
            _mm512_castsi512_si256(_mm512_permutex2var_epi64(words[2], wide, words[3])), 0xf0);
        __m256i next[4] = {v[0], v[1], v[2], _mm256_xor_si256(v[3], word)};
        siphash_round_lanes(next);
        next[0] = _mm256_xor_si256(next[0], word);
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
            v[i] = _mm256_mask_mov_epi64(v[i], (__mmask8)active, next[i]);
    }
    v[2] = _mm256_xor_si256(v[2], _mm256_set1_epi64x(0xff));
#pragma GCC unroll 3
    for (int i = 0; i < 3; i++)
        siphash_round_lanes(v);
    return _mm256_xor_si256(_mm256_xor_si256(v[0], v[1]), _mm256_xor_si256(v[2], v[3]));
}

#endif

/* Four of hash_digest(). */
ALWAYS_INLINE void hash_digest_four(struct hash_key key, const uint64_t within[4],
                                    const struct str data[4], uint64_t digests[4])
{
#ifdef __AVX512BW__
    if (__builtin_expect((data[0].len | data[1].len | data[2].len | data[3].len) < 64, 1)) {
        _mm256_storeu_si256(
            (__m256i *)digests,
            hash_digest_lanes(key, _mm256_loadu_si256((const __m256i *)within), data));
        return;
    }
#endif
    for (int i = 0; i < 4; i++)
        digests[i] = hash_digest(key, within[i], data[i]);
}

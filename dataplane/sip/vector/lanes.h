/* SipHash of several strings at once, each in a lane of its own. */
#pragma once

#include "dataplane/sip/siphash.h"

#ifdef __AVX512BW__
#define LANES 8
#else
#define LANES 4
#endif

/* Strings of one length for hash_code(), each with its own key, as whole words. */
#define CODED_MOST 64
#define CODED_MOST_WORDS 5
struct coded {
    size_t count;
    uint64_t k0[CODED_MOST], k1[CODED_MOST];
    uint64_t words[CODED_MOST_WORDS][CODED_MOST]; /* the last has the length in its highest byte */
    uint64_t codes[CODED_MOST];
};

#ifdef __AVX2__
typedef uint64_t lanes_t __attribute__((vector_size(8 * LANES)));

#ifdef __AVX512BW__

ALWAYS_INLINE lanes_t lanes_rotated(lanes_t x, int bits)
{
    return x << bits | x >> (64 - bits);
}

/* A shift by 64 or more leaves nothing. */
ALWAYS_INLINE lanes_t lanes_shifted(lanes_t x, lanes_t bits)
{
    return (lanes_t)_mm512_sllv_epi64((__m512i)x, (__m512i)bits);
}

/* `a` where `test` is negative, and else `b`. */
ALWAYS_INLINE lanes_t lanes_choose(lanes_t test, lanes_t a, lanes_t b)
{
    return (lanes_t)_mm512_mask_mov_epi64((__m512i)b, _mm512_movepi64_mask((__m512i)test),
                                          (__m512i)a);
}

#define EACH_LANE(of)                                          \
    {                                                          \
        of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7) \
    }

#else

ALWAYS_INLINE lanes_t lanes_rotated(lanes_t x, int bits)
{
    if (bits == 32)
        return (lanes_t)_mm256_shuffle_epi32((__m256i)x, 0xb1);
    if (bits == 16)
        return (lanes_t)_mm256_shuffle_epi8(
            (__m256i)x, _mm256_setr_epi64x(0x0504030201000706, 0x0d0c0b0a09080f0e,
                                           0x0504030201000706, 0x0d0c0b0a09080f0e));
    return x << bits | x >> (64 - bits);
}

ALWAYS_INLINE lanes_t lanes_shifted(lanes_t x, lanes_t bits)
{
    return (lanes_t)_mm256_sllv_epi64((__m256i)x, (__m256i)bits);
}

ALWAYS_INLINE lanes_t lanes_choose(lanes_t test, lanes_t a, lanes_t b)
{
    return (lanes_t)_mm256_blendv_pd((__m256d)b, (__m256d)a, (__m256d)test);
}

#define EACH_LANE(of)              \
    {                              \
        of(0), of(1), of(2), of(3) \
    }

#endif

struct lanes_state {
    lanes_t v0, v1, v2, v3;
};

ALWAYS_INLINE struct lanes_state lanes_round(struct lanes_state s)
{
    s.v0 += s.v1;
    s.v2 += s.v3;
    s.v1 = lanes_rotated(s.v1, 13) ^ s.v0;
    s.v3 = lanes_rotated(s.v3, 16) ^ s.v2;
    s.v0 = lanes_rotated(s.v0, 32) + s.v3;
    s.v2 += s.v1;
    s.v1 = lanes_rotated(s.v1, 17) ^ s.v2;
    s.v3 = lanes_rotated(s.v3, 21) ^ s.v0;
    s.v2 = lanes_rotated(s.v2, 32);
    return s;
}

/*
 * Each string is padded, and shorter than PADDING - 8, since every lane reads as far as the longest
 * does. A lane rests once its words run out.
 */
ALWAYS_INLINE void digest_lanes(struct lanes_state s, const struct str data[LANES],
                                uint64_t digests[LANES])
{
#define LENGTH(lane) data[lane].len
#define WORD(lane) load_le64(data[lane].p + at)
    const lanes_t zeros = {0};
    const lanes_t lengths = EACH_LANE(LENGTH);
    lanes_t bits_left = lengths << 3;
    size_t longest = 0;

#pragma GCC unroll 8
    for (int lane = 0; lane < LANES; lane++)
        longest = data[lane].len > longest ? data[lane].len : longest;
#pragma GCC unroll 1
    for (size_t at = 0; at <= longest; at += 8, bits_left -= 64) {
        /* What lies past the end gives way to the length, which only the last word has. */
        lanes_t past = lanes_shifted(~zeros, bits_left);
        lanes_t word = ((lanes_t)EACH_LANE(WORD) & ~past) | (lengths << 56 & past);
        struct lanes_state next = lanes_round((struct lanes_state){s.v0, s.v1, s.v2, s.v3 ^ word});
        s = (struct lanes_state){
            lanes_choose(bits_left, s.v0, next.v0 ^ word), lanes_choose(bits_left, s.v1, next.v1),
            lanes_choose(bits_left, s.v2, next.v2), lanes_choose(bits_left, s.v3, next.v3)};
    }
    s.v2 ^= 0xff;
    s = lanes_round(lanes_round(lanes_round(s)));
    lanes_t all = s.v0 ^ s.v1 ^ s.v2 ^ s.v3;
    memcpy(digests, &all, sizeof(all));
#undef WORD
#undef LENGTH
}

ALWAYS_INLINE lanes_t lanes_at(const uint64_t *words)
{
    lanes_t lanes;

    return *(lanes_t *)memcpy(&lanes, words, sizeof(lanes));
}

ALWAYS_INLINE struct lanes_state lanes_begin(lanes_t k0, lanes_t k1)
{
    return (struct lanes_state){k0 ^ 0x736f6d6570736575, k1 ^ 0x646f72616e646f6d,
                                k0 ^ 0x6c7967656e657261, k1 ^ 0x7465646279746573};
}

/* The lanes past the count work on whatever is there, to no effect. */
ALWAYS_INLINE void hash_code_many(struct coded *coded, size_t words)
{
    for (size_t at = 0; at < coded->count; at += LANES) {
        struct lanes_state s = lanes_begin(lanes_at(coded->k0 + at), lanes_at(coded->k1 + at));
#pragma GCC unroll 1
        for (size_t word = 0; word < words; word++) {
            s.v3 ^= lanes_at(coded->words[word] + at);
            s = lanes_round(lanes_round(s));
            s.v0 ^= lanes_at(coded->words[word] + at);
        }
        s.v2 ^= 0xff;
        s = lanes_round(lanes_round(lanes_round(lanes_round(s))));
        lanes_t all = s.v0 ^ s.v1 ^ s.v2 ^ s.v3;
        memcpy(coded->codes + at, &all, sizeof(all));
    }
}

/* Both arrays have room for the count to be rounded up to LANES. */
ALWAYS_INLINE void hash_digest_many(struct hash_key key, uint64_t within, struct str *data,
                                    size_t count, uint64_t *digests)
{
    const struct lanes_state start =
        lanes_begin((lanes_t){0} + (key.k0 ^ within), (lanes_t){0} + key.k1);

    for (size_t spare = count; spare % LANES; spare++)
        data[spare] = data[0];
    for (size_t at = 0; at < count; at += LANES)
        digest_lanes(start, data + at, digests + at);
}
#else
static inline void hash_code_many(struct coded *coded, size_t words)
{
    for (size_t i = 0; i < coded->count; i++) {
        uint64_t bytes[CODED_MOST_WORDS];
        for (size_t word = 0; word < words; word++)
            bytes[word] = htole64(coded->words[word][i]);
        coded->codes[i] = hash_code((struct hash_key){coded->k0[i], coded->k1[i]}, bytes,
                                    coded->words[words - 1][i] >> 56);
    }
}

static inline void hash_digest_many(struct hash_key key, uint64_t within, struct str *data,
                                    size_t count, uint64_t *digests)
{
    for (size_t i = 0; i < count; i++)
        digests[i] = hash_digest(key, within, data[i]);
}
#endif

/* The sum of a buffer's 16-bit words, for the Internet checksum. */
#pragma once

#include "dataplane/sip/vector/window.h"

#ifdef __AVX2__

#define SUM_STEP (4UL * SLIT)

/* A multiplication adds each pair of words, but as signed. So each is made 32,768 less. */
ALWAYS_INLINE __m256i pairs_of_words(slit_t bytes)
{
    return _mm256_madd_epi16(_mm256_xor_si256(bytes, slit_at(vector_constants.word_signs)),
                             slit_at(vector_constants.word_ones));
}

static RARE __attribute__((unused)) const char *padded_copy(char copy[SUM_STEP], const char *p,
                                                            size_t len)
{
    return memcpy(memset(copy, 0, SUM_STEP), p, len);
}

/* Of less than 128 KiB, and not of nothing. */
ALWAYS_INLINE uint64_t sum_of_words(const char *p, size_t len, bool padded)
{
    size_t whole = (len - 1) / SUM_STEP * SUM_STEP;
    const char *last = p + whole;
    const char *kept = (const char *)vector_constants.kept + SUM_STEP - (len - whole);
    const char *tail = last;
    __m256i sums = _mm256_setzero_si256();
    char copy[SUM_STEP];

    if (RARELY(!padded))
        tail = padded_copy(copy, last, len - whole);
#pragma GCC unroll 4
    for (size_t at = 0; at < SUM_STEP; at += SLIT)
        sums = _mm256_add_epi32(
            sums, pairs_of_words(_mm256_and_si256(slit_at(tail + at), slit_at(kept + at))));
#pragma GCC unroll 1
    for (; p < last; p += SUM_STEP)
#pragma GCC unroll 4
        for (size_t at = 0; at < SUM_STEP; at += SLIT)
            sums = _mm256_add_epi32(sums, pairs_of_words(slit_at(p + at)));

    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0x4e));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0xb1));
    return (uint32_t)_mm_cvtsi128_si32(half) + (uint32_t)((whole + SUM_STEP) / 2 * 32768);
}
#else

/* Words of 32 bits fold to the same. */
static inline uint64_t sum_of_words(const char *p, size_t len, bool padded)
{
    uint32_t word = 0;

    (void)padded;
    memcpy(&word, p + len / 4 * 4, len % 4);
    uint64_t sum = word;
    for (size_t at = 0; at + 4 <= len; at += 4)
        sum += *(uint32_t *)memcpy(&word, p + at, sizeof(word));
    return sum;
}

#endif

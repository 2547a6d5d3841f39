/* The sum of a buffer's 16-bit words, for the Internet checksum. */
#pragma once

#include "dataplane/sip/vector/window.h"

#ifdef __AVX2__

/* 64 bytes of ones and 64 of zeros, to keep the start of a window. */
static const uint64_t KEPT_BYTES[16] = {~0ULL, ~0ULL, ~0ULL, ~0ULL, ~0ULL, ~0ULL, ~0ULL, ~0ULL};

/* A multiplication adds each pair of words, but as signed. So each is made 32,768 less. */
ALWAYS_INLINE __m256i add_words(__m256i sums, __m256i bytes)
{
    return _mm256_add_epi32(sums,
                            _mm256_madd_epi16(_mm256_xor_si256(bytes, _mm256_set1_epi16(INT16_MIN)),
                                              _mm256_set1_epi16(1)));
}

/* Of less than 128 KiB. */
ALWAYS_INLINE uint64_t sum_of_words(const char *p, size_t len)
{
    const char *last = p + len / WINDOW * WINDOW;
    const char *kept = (const char *)KEPT_BYTES + WINDOW - len % WINDOW;
    __m256i sums = _mm256_setzero_si256();
    char copy[WINDOW];

#pragma GCC unroll 1
    for (; p < last; p += WINDOW)
        sums = add_words(add_words(sums, slit_at(p)), slit_at(p + SLIT));
    if (RARELY(!(len % WINDOW) || !can_load(p, p + len % WINDOW, WINDOW)))
        p = memcpy(memset(copy, 0, sizeof(copy)), p, len % WINDOW);
    sums = add_words(sums, _mm256_and_si256(slit_at(p), slit_at(kept)));
    sums = add_words(sums, _mm256_and_si256(slit_at(p + SLIT), slit_at(kept + SLIT)));
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0x4e));
    half = _mm_add_epi32(half, _mm_shuffle_epi32(half, 0xb1));
    return (uint32_t)_mm_cvtsi128_si32(half) +
           (uint32_t)((len / WINDOW + 1) * (WINDOW / 2) * 32768);
}

#else

/* Words of 32 bits fold to the same. */
static inline uint64_t sum_of_words(const char *p, size_t len)
{
    uint32_t word = 0;

    memcpy(&word, p + len / 4 * 4, len % 4);
    uint64_t sum = word;
    for (size_t at = 0; at + 4 <= len; at += 4)
        sum += *(uint32_t *)memcpy(&word, p + at, sizeof(word));
    return sum;
}

#endif

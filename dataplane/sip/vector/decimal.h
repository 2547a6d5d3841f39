/* Reads a short decimal number with no loop, which would mispredict on its length. */
#pragma once

#include "dataplane/sip/vector/window.h"

/* So many bytes are read. */
#define DECIMAL_REACH 16

#ifdef __AVX2__
/* How many digits the text starts with; if 8 or more, then only some figure that is not less. */
ALWAYS_INLINE size_t count_digits(const char *p)
{
    __m128i above = _mm_adds_epu8(_mm_sub_epi8(half_at(p), half_of('0')), half_of(128 - 10));

    return first_bit((uint32_t)_mm_movemask_epi8(above));
}

/* The value of the first `count`, which is from 1 to 8. */
ALWAYS_INLINE uint32_t value_of_digits(const char *p, size_t count)
{
    __m128i digits = _mm_shuffle_epi8(_mm_sub_epi8(half_at(p), half_of('0')),
                                      half_at(vector_constants.to_the_right + count));
    __m128i fours = _mm_madd_epi16(_mm_maddubs_epi16(digits, half_at(vector_constants.tens)),
                                   half_at(vector_constants.hundreds));

    return (uint32_t)_mm_cvtsi128_si32(
        _mm_madd_epi16(_mm_packus_epi32(fours, fours), half_at(vector_constants.myriads)));
}
#else
static inline size_t count_digits(const char *p)
{
    size_t count = 0;

    while (count < 8 && (unsigned)(p[count] - '0') < 10)
        count++;
    return count;
}

static inline uint32_t value_of_digits(const char *p, size_t count)
{
    uint32_t value = 0;

    for (size_t i = 0; i < count; i++)
        value = 10 * value + (uint32_t)(p[i] - '0');
    return value;
}
#endif

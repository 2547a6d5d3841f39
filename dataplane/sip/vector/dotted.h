/* Reads a dotted IPv4 address. */
#pragma once

#include "dataplane/sip/vector/window.h"

/* Into the four bytes of `*address`, in network order. This is the oracle. */
static RARE __attribute__((unused)) bool read_dotted_portable(const char *p, size_t len,
                                                              uint32_t *address)
{
    const char *end = p + len;
    uint8_t octets[4];

    for (int part = 0; part < 4; part++) {
        if (part && (p == end || *p++ != '.'))
            return false;
        const char *start = p;
        unsigned octet = 0;
        while (p < end && p - start < 3 && (unsigned)(*p - '0') < 10)
            octet = octet * 10 + (unsigned)(*p++ - '0');
        if (p == start || octet > 255)
            return false;
        octets[part] = (uint8_t)octet;
    }
    memcpy(address, octets, sizeof(octets));
    return p == end;
}

#ifdef __AVX2__

/* With no branch on the lengths of the four numbers, which a million phones make unpredictable. */
ALWAYS_INLINE bool read_dotted(const char *p, size_t len, uint32_t *address)
{
    if (len - 7 > 8)
        return false;
    if (RARELY(!can_load(p, p + len, 16))) {
        uint32_t read = 0;
        bool is_dotted = read_dotted_portable(p, len, &read);
        *address = read;
        return is_dotted;
    }
    slit_t bytes = _mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)p));
    uint32_t ends = (uint32_t)low_bits(slit_equal(bytes, '.'), len) | 1U << len;
    size_t shape = dotted_shape_of(ends);
    __m128i digits = _mm_shuffle_epi8(_mm_sub_epi8(_mm256_castsi256_si128(bytes), half_of('0')),
                                      half_at(dotted_shapes.shuffles[shape]));
    __m128i numbers = _mm_madd_epi16(_mm_maddubs_epi16(digits, half_at(vector_constants.threes)),
                                     half_at(vector_constants.word_ones));
    __m128i wrong = _mm_or_si128(_mm_subs_epu8(digits, half_of(9)),
                                 _mm_and_si128(numbers, half_at(vector_constants.above_octet)));

    numbers = _mm_packus_epi32(numbers, numbers);
    *address = (uint32_t)_mm_cvtsi128_si32(_mm_packus_epi16(numbers, numbers));
    return USUALLY(dotted_shapes.ends[shape] == ends) && USUALLY(_mm_testz_si128(wrong, wrong));
}
#else

#define read_dotted read_dotted_portable

#endif

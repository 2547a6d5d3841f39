/* Reads a dotted IPv4 address. */
#pragma once

#include "dataplane/sip/vector/unit.h"

/* Into the four bytes of `*address`, in network order. This is the oracle. */
static inline bool read_dotted_portable(const char *p, size_t len, uint32_t *address)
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
    if (RARELY(!can_load(p, p + len, 16)))
        return read_dotted_portable(p, len, address);
    __m128i bytes = _mm_loadu_si128((const __m128i *)p);
    __m128i digits = _mm_sub_epi8(bytes, _mm_set1_epi8('0'));
    uint32_t numerals = _bzhi_u32(
        (uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(_mm_min_epu8(digits, _mm_set1_epi8(9)), digits)),
        (unsigned)len);
    uint32_t ends =
        _bzhi_u32((uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8('.'))),
                  (unsigned)len) |
        1U << len;
    uint32_t pairs = numerals & numerals << 1;
    if (((numerals | ends) ^ ((2U << len) - 1)) | (ends & ~(numerals << 1)) |
            (pairs & pairs << 2) ||
        __builtin_popcount(ends) != 4)
        return false;

    /* A lane for each number: the three bytes before its end, less those before its start. */
    uint32_t places = 0;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++, ends = _blsr_u32(ends))
        places |= _tzcnt_u32(ends) << 8 * i;
    __m128i lanes = _mm_shuffle_epi8(_mm_cvtsi32_si128((int)places),
                                     _mm_setr_epi8(0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3));
    __m128i index = _mm_sub_epi8(lanes, _mm_set1_epi32(0x010203));
    __m128i foreign = _mm_cmpgt_epi8(_mm_slli_si128(lanes, 4), index);
    __m128i numbers = _mm_madd_epi16(
        _mm_maddubs_epi16(
            _mm_shuffle_epi8(_mm_and_si128(digits, _mm_cmpgt_epi8(bytes, _mm_set1_epi8('.'))),
                             _mm_or_si128(index, foreign)),
            _mm_set1_epi32(0x010a64)),
        _mm_set1_epi16(1));
    *address =
        (uint32_t)_mm_cvtsi128_si32(_mm_shuffle_epi8(numbers, _mm_cvtsi32_si128(0x0c080400)));
    return _mm_testz_si128(numbers, _mm_set1_epi32(~255));
}

#else

#define read_dotted read_dotted_portable

#endif

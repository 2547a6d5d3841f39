/* Sets of ASCII characters, and searches for their members a vector at a time. */
#pragma once

#include "dataplane/sip/str.h"

/* Bit h of row l is set where the character 0xhl is a member: the shape that PSHUFB looks up. */
struct charset {
    _Alignas(16) uint8_t rows[16];
};

#define CHARSET_ROW(is, l)                                                     \
    (is(l) | is(0x10 + (l)) << 1 | is(0x20 + (l)) << 2 | is(0x30 + (l)) << 3 | \
     is(0x40 + (l)) << 4 | is(0x50 + (l)) << 5 | is(0x60 + (l)) << 6 | is(0x70 + (l)) << 7)
#define CHARSET_ROWS(is, l) \
    CHARSET_ROW(is, l), CHARSET_ROW(is, (l) + 1), CHARSET_ROW(is, (l) + 2), CHARSET_ROW(is, (l) + 3)
/* Defines the set of the characters for which the macro `is` holds. */
#define CHARSET(name, is)                \
    static const struct charset name = { \
        {CHARSET_ROWS(is, 0), CHARSET_ROWS(is, 4), CHARSET_ROWS(is, 8), CHARSET_ROWS(is, 12)}}

#define IS_ALNUM(c) (((c) >= '0' && (c) <= '9') || (((c) | 0x20) >= 'a' && ((c) | 0x20) <= 'z'))
#define IS_VISIBLE(c) ((c) > ' ' && (c) < 0x7f)
/* RFC 3261 §25.1 */
#define IS_TOKEN(c)                                                                       \
    (IS_ALNUM(c) || (c) == '-' || (c) == '.' || (c) == '!' || (c) == '%' || (c) == '*' || \
     (c) == '_' || (c) == '+' || (c) == '`' || (c) == '\'' || (c) == '~')
/* The underscore is against the grammar, and common. */
#define IS_HOST(c) (IS_ALNUM(c) || (c) == '-' || (c) == '.' || (c) == '_')
#define IS_URI(c) (IS_VISIBLE(c) && (c) != '<' && (c) != '>' && (c) != '"')

CHARSET(CHARS_VISIBLE, IS_VISIBLE);
CHARSET(CHARS_TOKEN, IS_TOKEN);
CHARSET(CHARS_HOST, IS_HOST);
CHARSET(CHARS_URI, IS_URI);

static inline bool charset_has(const struct charset *set, char c)
{
    unsigned byte = (unsigned char)c;
    return (set->rows[byte & 15] >> (byte >> 4)) & 1;
}

/* The first byte whose membership equals `member`, or `end`. This is the oracle. */
static inline const char *charset_find_portable(const struct charset *set, bool member,
                                                const char *p, const char *end)
{
    while (p < end && charset_has(set, *p) != member)
        p++;
    return p;
}

/*
 * Whether `width` bytes may be loaded at `p`, which is before `end`. A load that stays in its
 * page cannot fault, and its callers ignore what lies past `end`.
 */
static inline bool can_load(const char *p, const char *end, size_t width)
{
#ifndef __SANITIZE_ADDRESS__
    if (__builtin_expect(((uintptr_t)p & 4095) <= 4096 - width, 1))
        return true;
#endif
    return (size_t)(end - p) >= width;
}

/* The bit of a row that stands for each high nibble. */
#define CHARSET_COLUMNS _mm_setr_epi8(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0)

#ifdef __AVX2__
/* A bit for each of 32 bytes that is not in the set. */
ALWAYS_INLINE uint32_t block_outside(__m256i bytes, const struct charset *set)
{
    __m256i rows = _mm256_broadcastsi128_si256(_mm_load_si128((const __m128i *)set->rows));
    __m256i high = _mm256_and_si256(_mm256_srli_epi16(bytes, 4), _mm256_set1_epi8(15));
    __m256i hits =
        _mm256_and_si256(_mm256_shuffle_epi8(rows, bytes),
                         _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(CHARSET_COLUMNS), high));
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(hits, _mm256_setzero_si256()));
}
#endif

#if defined(__AVX512BW__)

/* The first 64 bytes from `p`. What lies past `end` reads as NUL, which is in no set. */
ALWAYS_INLINE __m512i window_at(const char *p, const char *end)
{
    return _mm512_maskz_loadu_epi8(first_bits((size_t)(end - p)), p);
}

/* Each gives a bit for each byte of the window. */
ALWAYS_INLINE uint64_t window_equal(__m512i window, char c)
{
    return _mm512_cmpeq_epi8_mask(window, _mm512_set1_epi8(c));
}

ALWAYS_INLINE uint64_t window_outside(__m512i window, const struct charset *set)
{
    __m512i rows = _mm512_broadcast_i32x4(_mm_load_si128((const __m128i *)set->rows));
    __m512i columns = _mm512_broadcast_i32x4(CHARSET_COLUMNS);
    /* The permutation reads six bits of each index, and the lanes are all alike. */
    return _mm512_testn_epi8_mask(_mm512_shuffle_epi8(rows, window),
                                  _mm512_permutexvar_epi8(_mm512_srli_epi16(window, 4), columns));
}

ALWAYS_INLINE const char *charset_find(const struct charset *set, bool member, const char *p,
                                       const char *end)
{
    for (; __builtin_expect(end - p >= 64, 0); p += 64) {
        uint64_t outside = window_outside(_mm512_loadu_si512(p), set);
        if (member ? ~outside : outside)
            return p + _tzcnt_u64(member ? ~outside : outside);
    }
    uint64_t within = _bzhi_u64(~0ULL, (unsigned)(end - p));
    uint64_t outside = window_outside(_mm512_maskz_loadu_epi8(within, p), set);
    return p + _tzcnt_u64(member ? ~(outside & within) : outside);
}

#elif defined(__AVX2__)

ALWAYS_INLINE const char *charset_find(const struct charset *set, bool member, const char *p,
                                       const char *end)
{
    for (; p < end && can_load(p, end, 32); p += 32) {
        uint32_t outsiders = block_outside(_mm256_loadu_si256((const __m256i *)p), set);
        size_t left = (size_t)(end - p);
        size_t run = _tzcnt_u32(member ? ~outsiders : outsiders);
        if (run < 32 || left <= 32)
            return p + (run < left ? run : left);
    }
    return charset_find_portable(set, member, p, end);
}

#else

#define charset_find charset_find_portable

#endif

/* Skips members. */
ALWAYS_INLINE const char *span(const struct charset *set, const char *p, const char *end)
{
    return charset_find(set, false, p, end);
}

/* Skips to the first member. */
ALWAYS_INLINE const char *until(const struct charset *set, const char *p, const char *end)
{
    return charset_find(set, true, p, end);
}

/* Sets of ASCII characters, and searches for their members 32 bytes at a time. */
#pragma once

#include "dataplane/sip/str.h"

#ifdef __SSSE3__
#include <tmmintrin.h>
#endif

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

#ifdef __SSSE3__
/* A bit for each of 16 bytes that is not in the set. */
static inline uint32_t charset_outsiders(const struct charset *set, const char *p)
{
    const __m128i column_bits = _mm_setr_epi8(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0);
    __m128i bytes = _mm_loadu_si128((const __m128i *)p);
    __m128i rows = _mm_shuffle_epi8(_mm_load_si128((const __m128i *)set->rows), bytes);
    __m128i high = _mm_and_si128(_mm_srli_epi16(bytes, 4), _mm_set1_epi8(15));
    __m128i hits = _mm_and_si128(rows, _mm_shuffle_epi8(column_bits, high));
    return (uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(hits, _mm_setzero_si128()));
}
#endif

static inline __attribute__((always_inline)) const char *
charset_find(const struct charset *set, bool member, const char *p, const char *end)
{
#ifdef __SSSE3__
    while (p < end && can_load(p, end, 32)) {
        uint32_t outsiders = charset_outsiders(set, p) | charset_outsiders(set, p + 16) << 16;
        uint32_t found = member ? ~outsiders : outsiders;
        size_t left = (size_t)(end - p);
        size_t run = (size_t)__builtin_ctzll(found | 1ULL << 32);
        if (run < 32 || left <= 32)
            return p + (run < left ? run : left);
        p += 32;
    }
#endif
    return charset_find_portable(set, member, p, end);
}

/* Skips members. */
static inline __attribute__((always_inline)) const char *span(const struct charset *set,
                                                              const char *p, const char *end)
{
    return charset_find(set, false, p, end);
}

/* Skips to the first member. */
static inline __attribute__((always_inline)) const char *until(const struct charset *set,
                                                               const char *p, const char *end)
{
    return charset_find(set, true, p, end);
}

/* A window is 64 bytes of text and a slit 32. Each question about one gives a bit for each byte. */
#pragma once

#include "dataplane/sip/vector/unit.h"

#define WINDOW 64
#define SLIT 32

/* Bit h of row l is set where the character 0xhl is a member: the shape that PSHUFB looks up. */
struct charset {
    _Alignas(16) uint8_t rows[16];
};

static inline bool charset_has(const struct charset *set, char c)
{
    unsigned byte = (unsigned char)c;
    return (set->rows[byte & 15] >> (byte >> 4)) & 1;
}

#ifdef __AVX2__

/* The bit of a row that stands for each high nibble. */
#define CHARSET_COLUMNS _mm_setr_epi8(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0)

typedef __m256i slit_t;

ALWAYS_INLINE slit_t slit_at(const void *p)
{
    return _mm256_loadu_si256(p);
}

ALWAYS_INLINE void slit_put(void *out, slit_t slit)
{
    _mm256_storeu_si256(out, slit);
}

ALWAYS_INLINE uint32_t slit_equal(slit_t slit, char c)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(slit, _mm256_set1_epi8(c)));
}

/* Where the two have the same byte. */
ALWAYS_INLINE uint32_t slit_same(slit_t a, slit_t b)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b));
}

/* With 0x20 set in each byte, which makes a letter lower case. */
ALWAYS_INLINE slit_t slit_lowered(slit_t slit)
{
    return _mm256_or_si256(slit, _mm256_set1_epi8(0x20));
}

ALWAYS_INLINE uint32_t slit_outside(slit_t slit, const struct charset *set)
{
    __m256i rows = _mm256_broadcastsi128_si256(_mm_load_si128((const __m128i *)set->rows));
    __m256i columns = _mm256_setr_epi64x(0x8040201008040201, 0, 0x8040201008040201, 0);
    __m256i high = _mm256_and_si256(_mm256_srli_epi16(slit, 4), _mm256_set1_epi8(15));

    return slit_equal(
        _mm256_and_si256(_mm256_shuffle_epi8(rows, slit), _mm256_shuffle_epi8(columns, high)), 0);
}

#else

typedef struct {
    char bytes[SLIT];
} slit_t;

static inline slit_t slit_at(const void *p)
{
    slit_t slit;
    return *(slit_t *)memcpy(&slit, p, sizeof(slit));
}

static inline void slit_put(void *out, slit_t slit)
{
    memcpy(out, &slit, sizeof(slit));
}

static inline uint32_t slit_same(slit_t a, slit_t b)
{
    uint32_t bits = 0;
    for (unsigned i = 0; i < SLIT; i++)
        bits |= (uint32_t)(a.bytes[i] == b.bytes[i]) << i;
    return bits;
}

static inline uint32_t slit_equal(slit_t slit, char c)
{
    slit_t all;
    return slit_same(slit, *(slit_t *)memset(&all, c, sizeof(all)));
}

static inline slit_t slit_lowered(slit_t slit)
{
    for (unsigned i = 0; i < SLIT; i++)
        slit.bytes[i] |= 0x20;
    return slit;
}

static inline uint32_t slit_outside(slit_t slit, const struct charset *set)
{
    uint32_t bits = 0;
    for (unsigned i = 0; i < SLIT; i++)
        bits |= (uint32_t)!charset_has(set, slit.bytes[i]) << i;
    return bits;
}

#endif

#ifdef __AVX512BW__

typedef __m512i window_t;

ALWAYS_INLINE window_t window_at(const void *p)
{
    return _mm512_loadu_si512(p);
}

ALWAYS_INLINE void window_put(void *out, window_t window)
{
    _mm512_storeu_si512(out, window);
}

ALWAYS_INLINE uint64_t window_equal(window_t window, char c)
{
    return _mm512_cmpeq_epi8_mask(window, _mm512_set1_epi8(c));
}

ALWAYS_INLINE uint64_t window_outside(window_t window, const struct charset *set)
{
    __m512i rows = _mm512_broadcast_i32x4(_mm_load_si128((const __m128i *)set->rows));
    __m512i columns = _mm512_broadcast_i32x4(CHARSET_COLUMNS);
    /* The permutation reads six bits of each index, and the lanes are all alike. */
    return _mm512_testn_epi8_mask(_mm512_shuffle_epi8(rows, window),
                                  _mm512_permutexvar_epi8(_mm512_srli_epi16(window, 4), columns));
}

#else

typedef struct {
    slit_t low, high;
} window_t;

ALWAYS_INLINE window_t window_at(const void *p)
{
    return (window_t){slit_at(p), slit_at((const char *)p + SLIT)};
}

ALWAYS_INLINE void window_put(void *out, window_t window)
{
    slit_put(out, window.low);
    slit_put((char *)out + SLIT, window.high);
}

ALWAYS_INLINE uint64_t window_equal(window_t window, char c)
{
    return slit_equal(window.low, c) | (uint64_t)slit_equal(window.high, c) << SLIT;
}

ALWAYS_INLINE uint64_t window_outside(window_t window, const struct charset *set)
{
    return slit_outside(window.low, set) | (uint64_t)slit_outside(window.high, set) << SLIT;
}

#endif

/* For text that is not padded. What the window has past `end`, which is after `p`, is undefined. */
ALWAYS_INLINE window_t window_within(const char *p, const char *end)
{
    char copy[WINDOW];

    if (RARELY(!can_load(p, end, WINDOW)))
        p = memcpy(memset(copy, 0, sizeof(copy)), p, (size_t)(end - p));
    return window_at(p);
}

/*
 * Returns where the copy ends, and may write a window more. It goes by whole windows, since
 * memcpy() chooses among its ways by the length, and mispredicts.
 */
ALWAYS_INLINE char *copy_roughly(char *out, const char *in, size_t len)
{
    if (RARELY(!len))
        return out;
    if (RARELY(!can_load(in + len - 1, in + len, WINDOW)))
        return (char *)memcpy(out, in, len) + len;
    size_t at = 0;
    do {
        window_put(out + at, window_at(in + at));
    } while ((at += WINDOW) < len);
    return out + len;
}

/* For a constant size of a slit or more, where the compiler's own string instruction is slow to
 * start. */
ALWAYS_INLINE void zero_bytes(void *out, size_t size)
{
#pragma GCC unroll 16
    for (size_t at = 0; at < size; at += SLIT)
        slit_put((char *)out + (at + SLIT < size ? at : size - SLIT), (slit_t){0});
}

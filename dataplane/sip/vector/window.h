/* A window is 64 bytes of text and a slit 32. Each question about one gives a bit for each byte. */
#pragma once

#include "dataplane/sip/vector/constants.h"
#include "dataplane/sip/vector/unit.h"

#define WINDOW 64
#define SLIT 32

/*
 * Bit h of row l is set where the character 0xhl is a member: the shape that PSHUFB looks up. The
 * rows stand twice, once for each half of a slit.
 */
struct charset {
    _Alignas(SLIT) uint8_t rows[SLIT];
};

/* Characters of which no two have the same low nibble. They are quicker to find than a charset. */
struct few {
    _Alignas(SLIT) uint8_t by_nibble[SLIT];
};

/* The arguments after the name are each a ONE_OF(), of a character whose low nibble is not 0. */
#define ONE_OF(c) [(c) % 16] = (c), [16 + (c) % 16] = (c)
#define FEW(name, ...) static const struct few name = {{[0] = 0x80, [16] = 0x80, __VA_ARGS__}}

static inline bool charset_has(const struct charset *set, char c)
{
    unsigned byte = (unsigned char)c;
    return (set->rows[byte & 15] >> (byte >> 4)) & 1;
}

#ifdef __AVX2__

typedef __m256i slit_t;

ALWAYS_INLINE slit_t slit_at(const void *p)
{
    return _mm256_loadu_si256(p);
}

ALWAYS_INLINE void slit_put(void *out, slit_t slit)
{
    _mm256_storeu_si256(out, slit);
}

/* Half a slit. */
ALWAYS_INLINE __m128i half_at(const void *p)
{
    return _mm_loadu_si128(p);
}

ALWAYS_INLINE __m128i half_of(uint8_t constant)
{
    return half_at(vector_constants.bytes[constant]);
}

/* One byte, 32 times. */
ALWAYS_INLINE slit_t slit_of(char c)
{
    return __builtin_constant_p(c) ? slit_at(vector_constants.bytes[(uint8_t)c])
                                   : _mm256_set1_epi8(c);
}

ALWAYS_INLINE uint32_t slit_equal(slit_t slit, char c)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(slit, slit_of(c)));
}

ALWAYS_INLINE __m256i bytes_among(slit_t slit, const struct few *few)
{
    return _mm256_cmpeq_epi8(_mm256_shuffle_epi8(slit_at(few), slit), slit);
}

ALWAYS_INLINE uint32_t slit_among(slit_t slit, const struct few *few)
{
    return (uint32_t)_mm256_movemask_epi8(bytes_among(slit, few));
}

/* What is not ASCII above the space, and the few that are. */
ALWAYS_INLINE uint32_t slit_unprintable_or(slit_t slit, const struct few *few)
{
    return (uint32_t)_mm256_movemask_epi8(
        _mm256_or_si256(_mm256_cmpgt_epi8(slit_of('!'), slit), bytes_among(slit, few)));
}

/* The space, and what is below it. */
ALWAYS_INLINE uint32_t slit_blank(slit_t slit)
{
    return (uint32_t)_mm256_movemask_epi8(
        _mm256_cmpeq_epi8(_mm256_min_epu8(slit, slit_of(' ')), slit));
}

/* Of four little-endian words. In one store, it can be loaded again at once. */
ALWAYS_INLINE slit_t slit_of_words(uint64_t a, uint64_t b, uint64_t c, uint64_t d)
{
    return _mm256_setr_epi64x((long long)a, (long long)b, (long long)c, (long long)d);
}

/* The first eight bytes, little-endian. */
ALWAYS_INLINE uint64_t slit_start(slit_t slit)
{
    return (uint64_t)_mm_cvtsi128_si64(_mm256_castsi256_si128(slit));
}

/* Where the two have the same byte. */
ALWAYS_INLINE uint32_t slit_same(slit_t a, slit_t b)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b));
}

/* With 0x20 set in each byte, which makes a letter lower case. */
ALWAYS_INLINE slit_t slit_lowered(slit_t slit)
{
    return _mm256_or_si256(slit, slit_of(0x20));
}

ALWAYS_INLINE uint32_t slit_outside(slit_t slit, const struct charset *set)
{
    __m256i rows = slit_at(set->rows);
    __m256i columns = slit_at(vector_constants.columns);
    __m256i high = _mm256_and_si256(_mm256_srli_epi16(slit, 4), slit_of(15));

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

static inline uint32_t slit_among(slit_t slit, const struct few *few)
{
    uint32_t bits = 0;

    for (unsigned i = 0; i < SLIT; i++) {
        uint8_t byte = (uint8_t)slit.bytes[i];
        bits |= (uint32_t)(byte < 0x80 && few->by_nibble[byte & 15] == byte) << i;
    }
    return bits;
}

static inline uint32_t slit_unprintable_or(slit_t slit, const struct few *few)
{
    uint32_t bits = slit_among(slit, few);

    for (unsigned i = 0; i < SLIT; i++)
        bits |= (uint32_t)((int8_t)slit.bytes[i] <= ' ') << i;
    return bits;
}

static inline uint32_t slit_blank(slit_t slit)
{
    uint32_t bits = 0;

    for (unsigned i = 0; i < SLIT; i++)
        bits |= (uint32_t)((uint8_t)slit.bytes[i] <= ' ') << i;
    return bits;
}

static inline slit_t slit_of_words(uint64_t a, uint64_t b, uint64_t c, uint64_t d)
{
    return slit_at((const uint64_t[]){htole64(a), htole64(b), htole64(c), htole64(d)});
}

static inline uint64_t slit_start(slit_t slit)
{
    uint64_t word;

    return le64toh(*(uint64_t *)memcpy(&word, &slit, sizeof(word)));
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

ALWAYS_INLINE uint64_t window_among(window_t window, const struct few *few)
{
    __m512i chars = _mm512_broadcast_i32x4(_mm_load_si128((const __m128i *)few));

    return _mm512_cmpeq_epi8_mask(_mm512_shuffle_epi8(chars, window), window);
}

ALWAYS_INLINE uint64_t window_unprintable_or(window_t window, const struct few *few)
{
    return _mm512_cmple_epi8_mask(window, _mm512_set1_epi8(' ')) | window_among(window, few);
}

ALWAYS_INLINE uint64_t window_blank(window_t window)
{
    return _mm512_cmple_epu8_mask(window, _mm512_set1_epi8(' '));
}

ALWAYS_INLINE uint64_t window_outside(window_t window, const struct charset *set)
{
    __m512i rows = _mm512_broadcast_i32x4(_mm_load_si128((const __m128i *)set->rows));
    __m512i columns =
        _mm512_broadcast_i32x4(_mm_load_si128((const __m128i *)vector_constants.columns));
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

ALWAYS_INLINE uint64_t window_among(window_t window, const struct few *few)
{
    return slit_among(window.low, few) | (uint64_t)slit_among(window.high, few) << SLIT;
}

ALWAYS_INLINE uint64_t window_unprintable_or(window_t window, const struct few *few)
{
    return slit_unprintable_or(window.low, few) | (uint64_t)slit_unprintable_or(window.high, few)
                                                      << SLIT;
}

ALWAYS_INLINE uint64_t window_blank(window_t window)
{
    return slit_blank(window.low) | (uint64_t)slit_blank(window.high) << SLIT;
}

ALWAYS_INLINE uint64_t window_outside(window_t window, const struct charset *set)
{
    return slit_outside(window.low, set) | (uint64_t)slit_outside(window.high, set) << SLIT;
}

#endif

/* The answer to a question about a window, in the form in which it is quickest to combine. */
#if defined(__AVX2__) && !defined(__AVX512BW__)
typedef window_t matches_t;

ALWAYS_INLINE matches_t window_matches(window_t window, char c)
{
    return (matches_t){_mm256_cmpeq_epi8(window.low, slit_of(c)),
                       _mm256_cmpeq_epi8(window.high, slit_of(c))};
}

ALWAYS_INLINE matches_t matches_add_differences(matches_t sum, matches_t a, matches_t b)
{
    return (matches_t){sum.low | (a.low ^ b.low), sum.high | (a.high ^ b.high)};
}

ALWAYS_INLINE uint64_t matches_bits(matches_t matches)
{
    return (uint32_t)_mm256_movemask_epi8(matches.low) |
           (uint64_t)_mm256_movemask_epi8(matches.high) << SLIT;
}
#else
typedef uint64_t matches_t;

#define window_matches window_equal

ALWAYS_INLINE matches_t matches_add_differences(matches_t sum, matches_t a, matches_t b)
{
    return sum | (a ^ b);
}

ALWAYS_INLINE uint64_t matches_bits(matches_t matches)
{
    return matches;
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
 * Returns where the copy ends. It reads and writes up to `step` bytes more, which is one window or
 * two. memcpy() chooses among its ways by the length, and mispredicts.
 */
ALWAYS_INLINE char *copy_roughly(char *out, const char *in, size_t len, size_t step)
{
    size_t at = 0;

#pragma GCC unroll 1
    do {
        window_put(out + at, window_at(in + at));
        if (step > WINDOW)
            window_put(out + at + WINDOW, window_at(in + at + WINDOW));
    } while ((at += step) < len);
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

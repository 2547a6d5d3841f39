#include "dataplane/sip/base64.h"

#include "dataplane/sip/charset.h"

#define IS_BASE64(c) (IS_ALNUM(c) || (c) == '-' || (c) == '_')
CHARSET(CHARS_BASE64, IS_BASE64);

static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

#ifdef __AVX512VBMI__

/* Not a masked store: a load of what that wrote would wait until it had reached the cache. */
ALWAYS_INLINE void store_first(void *out, size_t count, __m512i bytes)
{
    memcpy(out, &bytes, count);
}

static void encode(char *out, const uint8_t *in, size_t len)
{
    /* Each three bytes go big-endian into a lane of four, from which four sixes are picked. */
    const __m512i lanes = _mm512_add_epi32(
        _mm512_mullo_epi32(_mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15),
                           _mm512_set1_epi32(0x030303)),
        _mm512_set1_epi32(0x000102));

    for (size_t step; len; len -= step, in += step, out += 64) {
        step = len < 48 ? len : 48;
        __m512i groups =
            _mm512_permutexvar_epi8(lanes, _mm512_maskz_loadu_epi8(first_bits(step), in));
        __m512i sixes = _mm512_multishift_epi64_epi8(_mm512_set1_epi64(0x20262c3200060c12), groups);
        store_first(out, BASE64_SIZE(step),
                    _mm512_permutexvar_epi8(sixes, _mm512_loadu_si512(alphabet)));
    }
}

static void decode_digits(uint8_t *out, struct str text)
{
    /* What to add to a digit, by its high nibble; the underscore alone differs from its row. */
    const __m512i offsets = _mm512_broadcast_i32x4(_mm_setr_epi8(
        0, 0, 62 - '-', 52 - '0', -'A', -'A', 26 - 'a', 26 - 'a', 0, 0, 0, 0, 0, 0, 0, 0));
    const __m512i reverse =
        _mm512_broadcast_i32x4(_mm_setr_epi8(2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, 0, 0, 0, 0));
    const __m512i close_up = _mm512_setr_epi32(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0);

    for (size_t step; text.len; text = str_skip(text, step), out += 48) {
        step = text.len < 64 ? text.len : 64;
        __m512i digits = _mm512_maskz_loadu_epi8(first_bits(step), text.p);
        __m512i high = _mm512_and_si512(_mm512_srli_epi16(digits, 4), _mm512_set1_epi8(15));
        __m512i sixes = _mm512_mask_mov_epi8(
            _mm512_add_epi8(digits, _mm512_shuffle_epi8(offsets, high)),
            _mm512_cmpeq_epi8_mask(digits, _mm512_set1_epi8('_')), _mm512_set1_epi8(63));
        __m512i groups = _mm512_madd_epi16(_mm512_maddubs_epi16(sixes, _mm512_set1_epi16(0x0140)),
                                           _mm512_set1_epi32(0x00011000));
        store_first(out, step * 3 / 4,
                    _mm512_permutexvar_epi32(close_up, _mm512_shuffle_epi8(groups, reverse)));
    }
}

#endif

static uint32_t value_of(char digit)
{
    static const int8_t offsets[8] = {0, 0, 62 - '-', 52 - '0', -'A', -'A', 26 - 'a', 26 - 'a'};
    return (uint32_t)(digit + offsets[digit >> 4 & 7] + (digit == '_') * (63 - ('_' - 'A')));
}

#ifndef __AVX512VBMI__

static void encode(char *out, const uint8_t *in, size_t len)
{
    for (size_t step; len; len -= step, in += step) {
        step = len < 3 ? len : 3;
        uint32_t group =
            (uint32_t)in[0] << 16 | (step > 1 ? in[1] << 8 : 0) | (step > 2 ? in[2] : 0);
        for (size_t place = 0; place <= step; place++)
            *out++ = alphabet[group >> (18 - 6 * place) & 63];
    }
}

static void decode_digits(uint8_t *out, struct str text)
{
    uint32_t bits = 0;

    for (size_t i = 0; i < text.len; i++) {
        bits = bits << 6 | value_of(text.p[i]);
        if (i % 4)
            *out++ = (uint8_t)(bits >> (6 - 2 * (i % 4)));
    }
}

#endif

void put_base64(struct writer *out, const void *data, size_t len)
{
    out->len += BASE64_SIZE(len);
    if (writer_ok(out))
        encode(out->buffer + out->len - BASE64_SIZE(len), data, len);
}

size_t base64_decode(struct str text, void *data, size_t size)
{
    size_t len = text.len * 3 / 4;

    if (!len || len > size || text.len % 4 == 1 ||
        span(&CHARS_BASE64, text.p, str_end(text)) != str_end(text))
        return 0;
    /* The bits past the last byte are zero, so that each value has one spelling. */
    if (value_of(text.p[text.len - 1]) & ((1U << text.len * 6 % 8) - 1))
        return 0;
    decode_digits(data, text);
    return len;
}

#include "dataplane/sip/base64.h"

#define ALPHABET "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"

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
                    _mm512_permutexvar_epi8(sixes, _mm512_loadu_si512(ALPHABET)));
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

#elif defined(__AVX2__)

/* The first `count` of 16 bytes, and zeros. */
ALWAYS_INLINE __m128i load_first(const void *in, size_t count)
{
    __m128i bytes = _mm_setzero_si128();
    return *(__m128i *)memcpy(&bytes, in, count);
}

/* Of 12 bytes. */
ALWAYS_INLINE __m128i encode_block(__m128i bytes)
{
    /* What to add to a six, by its run of the alphabet: a to z, each numeral, "-", "_", A to Z. */
    const __m128i offsets = _mm_setr_epi8('a' - 26, -4, -4, -4, -4, -4, -4, -4, -4, -4, -4,
                                          '-' - 62, '_' - 63, 'A', 0, 0);
    __m128i groups =
        _mm_shuffle_epi8(bytes, _mm_setr_epi8(1, 0, 2, 1, 4, 3, 5, 4, 7, 6, 8, 7, 10, 9, 11, 10));
    __m128i sixes = _mm_or_si128(_mm_mulhi_epu16(_mm_and_si128(groups, _mm_set1_epi32(0x0fc0fc00)),
                                                 _mm_set1_epi32(0x04000040)),
                                 _mm_mullo_epi16(_mm_and_si128(groups, _mm_set1_epi32(0x003f03f0)),
                                                 _mm_set1_epi32(0x01000010)));
    __m128i run =
        _mm_or_si128(_mm_subs_epu8(sixes, _mm_set1_epi8(51)),
                     _mm_and_si128(_mm_cmpgt_epi8(_mm_set1_epi8(26), sixes), _mm_set1_epi8(13)));

    return _mm_add_epi8(sixes, _mm_shuffle_epi8(offsets, run));
}

static void encode(char *out, const uint8_t *in, size_t len)
{
    for (; len >= 12; len -= 12, in += 12, out += 16)
        _mm_storeu_si128((__m128i *)out,
                         encode_block(_mm_set_epi64x((long long)load_bytes(in + 8, 4),
                                                     (long long)load_bytes(in, 8))));
    if (len)
        memcpy(out, (__m128i[]){encode_block(load_first(in, len))}, BASE64_SIZE(len));
}

/* Of 16 digits. */
ALWAYS_INLINE __m128i decode_block(__m128i digits)
{
    /* What to add to a digit, by its high nibble; the underscore alone differs from its row. */
    const __m128i offsets = _mm_setr_epi8(0, 0, 62 - '-', 52 - '0', -'A', -'A', 26 - 'a', 26 - 'a',
                                          0, 0, 0, 0, 0, 0, 0, 0);
    __m128i high = _mm_and_si128(_mm_srli_epi16(digits, 4), _mm_set1_epi8(15));
    __m128i sixes = _mm_blendv_epi8(_mm_add_epi8(digits, _mm_shuffle_epi8(offsets, high)),
                                    _mm_set1_epi8(63), _mm_cmpeq_epi8(digits, _mm_set1_epi8('_')));
    __m128i groups = _mm_madd_epi16(_mm_maddubs_epi16(sixes, _mm_set1_epi16(0x0140)),
                                    _mm_set1_epi32(0x00011000));

    return _mm_shuffle_epi8(groups,
                            _mm_setr_epi8(2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, 0, 0, 0, 0));
}

static void decode_digits(uint8_t *out, struct str text)
{
    for (; text.len >= 16; text = str_skip(text, 16), out += 12)
        memcpy(out, (__m128i[]){decode_block(_mm_loadu_si128((const __m128i *)text.p))}, 12);
    if (!text.len)
        return;
    __m128i last = can_load(text.p, str_end(text), sizeof(last))
                       ? _mm_loadu_si128((const __m128i *)text.p)
                       : load_first(text.p, text.len);
    memcpy(out, (__m128i[]){decode_block(last)}, text.len * 3 / 4);
}

#endif

static uint32_t value_of(char digit)
{
    static const int8_t offsets[8] = {0, 0, 62 - '-', 52 - '0', -'A', -'A', 26 - 'a', 26 - 'a'};
    return (uint32_t)(digit + offsets[digit >> 4 & 7] + (digit == '_') * (63 - ('_' - 'A')));
}

#ifndef __AVX2__

ALWAYS_INLINE void encode_group(char *out, const uint8_t *in, size_t len)
{
    uint32_t group = (uint32_t)in[0] << 16 | (len > 1 ? in[1] << 8 : 0) | (len > 2 ? in[2] : 0);

    for (size_t place = 0; place <= len; place++)
        out[place] = ALPHABET[group >> (18 - 6 * place) & 63];
}

static void encode(char *out, const uint8_t *in, size_t len)
{
    for (; len >= 3; len -= 3, in += 3, out += 4)
        encode_group(out, in, 3);
    if (len)
        encode_group(out, in, len);
}

ALWAYS_INLINE void decode_group(uint8_t *out, const char *digits, size_t len)
{
    uint32_t group = 0;

    for (size_t place = 0; place < len; place++)
        group |= value_of(digits[place]) << (18 - 6 * place);
    for (size_t place = 0; place + 1 < len; place++)
        out[place] = (uint8_t)(group >> (16 - 8 * place));
}

static void decode_digits(uint8_t *out, struct str text)
{
    for (; text.len >= 4; text = str_skip(text, 4), out += 3)
        decode_group(out, text.p, 4);
    decode_group(out, text.p, text.len);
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

#include "dataplane/sip/base64.h"

#define ALPHABET "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
/* What to add to a digit, by its high nibble; the underscore alone differs from its row. */
#define DIGIT_OFFSETS 0, 0, 62 - '-', 52 - '0', -'A', -'A', 26 - 'a', 26 - 'a'

static uint32_t value_of(char digit)
{
    static const int8_t offsets[8] = {DIGIT_OFFSETS};
    return (uint32_t)(digit + offsets[digit >> 4 & 7] + (digit == '_') * (63 - ('_' - 'A')));
}

void put_base64(struct writer *out, const void *data, size_t len)
{
    size_t at = out->len;

    out->len += BASE64_SIZE(len);
    for (const uint8_t *in = data; writer_ok(out) && at < out->len; in += 3, len -= 3) {
        uint32_t group = (uint32_t)in[0] << 16 | (len > 1 ? in[1] << 8 : 0) | (len > 2 ? in[2] : 0);
        for (size_t place = 0; place < 4 && place <= len; place++)
            out->buffer[at++] = ALPHABET[group >> (18 - 6 * place) & 63];
    }
}

#ifdef __AVX2__

/* Of 24 bytes, of which 28 are read. */
ALWAYS_INLINE slit_t encode_slit(const uint8_t *in)
{
    /* What to add to a six, by its run of the alphabet: a to z, each numeral, "-", "_", A to Z. */
    const __m256i offsets = _mm256_broadcastsi128_si256(_mm_setr_epi8(
        'a' - 26, -4, -4, -4, -4, -4, -4, -4, -4, -4, -4, '-' - 62, '_' - 63, 'A', 0, 0));
    __m256i groups =
        _mm256_shuffle_epi8(_mm256_loadu2_m128i((const __m128i *)(in + 12), (const __m128i *)in),
                            _mm256_broadcastsi128_si256(
                                _mm_setr_epi8(1, 0, 2, 1, 4, 3, 5, 4, 7, 6, 8, 7, 10, 9, 11, 10)));
    __m256i sixes =
        _mm256_or_si256(_mm256_mulhi_epu16(_mm256_and_si256(groups, _mm256_set1_epi32(0x0fc0fc00)),
                                           _mm256_set1_epi32(0x04000040)),
                        _mm256_mullo_epi16(_mm256_and_si256(groups, _mm256_set1_epi32(0x003f03f0)),
                                           _mm256_set1_epi32(0x01000010)));
    __m256i run = _mm256_or_si256(
        _mm256_subs_epu8(sixes, _mm256_set1_epi8(51)),
        _mm256_and_si256(_mm256_cmpgt_epi8(_mm256_set1_epi8(26), sixes), _mm256_set1_epi8(13)));

    return _mm256_add_epi8(sixes, _mm256_shuffle_epi8(offsets, run));
}

/* Writes 24 bytes, and 8 more. */
ALWAYS_INLINE void decode_slit(uint8_t *out, slit_t digits)
{
    const __m256i offsets =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(DIGIT_OFFSETS, 0, 0, 0, 0, 0, 0, 0, 0));
    __m256i high = _mm256_and_si256(_mm256_srli_epi16(digits, 4), _mm256_set1_epi8(15));
    __m256i sixes = _mm256_and_si256(
        _mm256_or_si256(_mm256_add_epi8(digits, _mm256_shuffle_epi8(offsets, high)),
                        _mm256_cmpeq_epi8(digits, _mm256_set1_epi8('_'))),
        _mm256_set1_epi8(63));
    __m256i groups = _mm256_madd_epi16(_mm256_maddubs_epi16(sixes, _mm256_set1_epi16(0x0140)),
                                       _mm256_set1_epi32(0x00011000));
    __m256i bytes =
        _mm256_shuffle_epi8(groups, _mm256_broadcastsi128_si256(_mm_setr_epi8(
                                        2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, 0, 0, 0, 0)));

    slit_put(out, _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 0, 0)));
}

void put_code(struct writer *out, const struct code *code)
{
    if (RARELY(out->len + WINDOW > out->size)) {
        put_base64(out, code->data, code->len);
        return;
    }
    char *text = out->buffer + out->len;
    out->len += BASE64_SIZE(code->len);
    slit_put(text, encode_slit(code->data));
    if (code->len > 24)
        slit_put(text + SLIT, encode_slit(code->data + 24));
}

ALWAYS_INLINE bool decode_digits(struct str text, uint8_t *out)
{
    char copy[WINDOW];
    const char *p = USUALLY(can_load(text.p, str_end(text), WINDOW))
                        ? text.p
                        : memcpy(memset(copy, 0, sizeof(copy)), text.p, text.len);
    uint64_t outsiders = slit_outside(slit_at(p), &CHARS_BASE64);

    decode_slit(out, slit_at(p));
    if (text.len > SLIT) {
        outsiders |= (uint64_t)slit_outside(slit_at(p + SLIT), &CHARS_BASE64) << SLIT;
        decode_slit(out + 24, slit_at(p + SLIT));
    }
    return !low_bits(outsiders, text.len);
}

#else

void put_code(struct writer *out, const struct code *code)
{
    put_base64(out, code->data, code->len);
}

static bool decode_digits(struct str text, uint8_t *out)
{
    for (size_t at = 0; at < text.len; at += 4) {
        uint32_t group = 0;
        for (size_t place = 0; place < 4 && at + place < text.len; place++)
            group |= (value_of(text.p[at + place]) & 63) << (18 - 6 * place);
        for (size_t place = 0; place < 3; place++)
            *out++ = (uint8_t)(group >> (16 - 8 * place));
    }
    return span(&CHARS_BASE64, text.p, str_end(text)) == str_end(text);
}

#endif

ALWAYS_INLINE bool has_one_spelling(struct str text)
{
    /* The bits past the last byte are zero. */
    return text.len % 4 != 1 && !(value_of(text.p[text.len - 1]) & ((1U << text.len * 6 % 8) - 1));
}

bool code_read(struct str text, struct code *code)
{
    code->len = text.len * 3 / 4;
    return text.len - 1 < BASE64_SIZE(CODE_MOST_BYTES) && has_one_spelling(text) &&
           decode_digits(text, code->data);
}

#include "dataplane/sip/base64.h"

#define ALPHABET "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
/* What to add to a digit, by its high nibble; the underscore alone differs from its row. */
#define DIGIT_OFFSETS 0, 0, 62 - '-', 52 - '0', -'A', -'A', 26 - 'a', 26 - 'a'

RARE void put_base64(struct writer *out, const void *data, size_t len)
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
#define IN_BOTH_HALVES(...) _mm256_setr_epi8(__VA_ARGS__, __VA_ARGS__)

/* Of its first 24 bytes. */
ALWAYS_INLINE slit_t encode_slit(slit_t bytes)
{
    /* What to add to a six, by its run of the alphabet: a to z, each numeral, "-", "_", A to Z. */
    const __m256i offsets = IN_BOTH_HALVES('a' - 26, -4, -4, -4, -4, -4, -4, -4, -4, -4, -4,
                                           '-' - 62, '_' - 63, 'A', 0, 0);
    __m256i groups = _mm256_shuffle_epi8(
        _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 1, 2, 0, 3, 4, 5, 0)),
        IN_BOTH_HALVES(1, 0, 2, 1, 4, 3, 5, 4, 7, 6, 8, 7, 10, 9, 11, 10));
    __m256i sixes = _mm256_or_si256(
        _mm256_mulhi_epu16(_mm256_and_si256(groups, slit_at(vector_constants.high_sixes)),
                           slit_at(vector_constants.high_shifts)),
        _mm256_mullo_epi16(_mm256_and_si256(groups, slit_at(vector_constants.low_sixes)),
                           slit_at(vector_constants.low_shifts)));
    __m256i run =
        _mm256_or_si256(_mm256_subs_epu8(sixes, slit_of(51)),
                        _mm256_and_si256(_mm256_cmpgt_epi8(slit_of(26), sixes), slit_of(13)));

    return _mm256_add_epi8(sixes, _mm256_shuffle_epi8(offsets, run));
}

/* Writes 24 bytes, and 8 zeros. */
ALWAYS_INLINE void decode_slit(uint8_t *out, slit_t digits, slit_t kept)
{
    const __m256i offsets = IN_BOTH_HALVES(DIGIT_OFFSETS, 0, 0, 0, 0, 0, 0, 0, 0);
    __m256i high = _mm256_and_si256(_mm256_srli_epi16(digits, 4), slit_of(15));
    __m256i sixes = _mm256_and_si256(
        _mm256_or_si256(_mm256_add_epi8(digits, _mm256_shuffle_epi8(offsets, high)),
                        _mm256_cmpeq_epi8(digits, slit_of('_'))),
        _mm256_and_si256(kept, slit_of(63)));
    __m256i groups = _mm256_madd_epi16(_mm256_maddubs_epi16(sixes, slit_at(vector_constants.pairs)),
                                       slit_at(vector_constants.groups));
    __m256i bytes = _mm256_shuffle_epi8(
        groups, IN_BOTH_HALVES(2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, -1, -1, -1, -1));

    slit_put(out, _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 3, 3)));
}

INLINED void put_code(struct writer *out, const struct code *code)
{
    size_t len = code->len;

    if (RARELY(out->len + WINDOW > out->size)) {
        put_base64(out, code->data, code->len);
        return;
    }
    char *text = out->buffer + out->len;
    out->len += BASE64_SIZE(len);
    slit_put(text, encode_slit(slit_at(code->data)));
    if (len > 24)
        slit_put(text + SLIT, encode_slit(slit_at(code->data + 24)));
}

/* Those past the end count as zeros. */
ALWAYS_INLINE bool decode_digits(const char *p, size_t len, uint8_t *out)
{
    const char *kept = (const char *)vector_constants.kept + PADDING - len;
    uint64_t outsiders = slit_outside(slit_at(p), &CHARS_BASE64);

    decode_slit(out, slit_at(p), slit_at(kept));
    if (len > SLIT) {
        outsiders |= (uint64_t)slit_outside(slit_at(p + SLIT), &CHARS_BASE64) << SLIT;
        decode_slit(out + 24, slit_at(p + SLIT), slit_at(kept + SLIT));
    }
    return !low_bits(outsiders, len);
}
#else

void put_code(struct writer *out, const struct code *code)
{
    put_base64(out, code->data, code->len);
}

static uint32_t value_of(char digit)
{
    static const int8_t offsets[8] = {DIGIT_OFFSETS};
    return (uint32_t)(digit + offsets[digit >> 4 & 7] + (digit == '_') * (63 - ('_' - 'A')));
}

static bool decode_digits(const char *p, size_t len, uint8_t *out)
{
    for (size_t at = 0; at <= len; at += 4) {
        uint32_t group = 0;
        for (size_t place = 0; place < 4 && at + place < len; place++)
            group |= (value_of(p[at + place]) & 63) << (18 - 6 * place);
        for (size_t place = 0; place < 3; place++)
            *out++ = (uint8_t)(group >> (16 - 8 * place));
    }
    return span(&CHARS_BASE64, p, p + len) == p + len;
}
#endif

static RARE bool decode_from_copy(struct str text, uint8_t *out)
{
    char copy[WINDOW] = {0};

    return decode_digits(memcpy(copy, text.p, text.len), text.len, out);
}

INLINED bool code_read(struct str text, struct code *code)
{
    size_t len = text.len * 3 / 4;

    code->len = len;
    if (RARELY(text.len - 1 >= BASE64_SIZE(CODE_MOST_BYTES) || text.len % 4 == 1))
        return false;
    bool decoded = !HAS_VECTORS || USUALLY(can_load(text.p, str_end(text), WINDOW))
                       ? decode_digits(text.p, text.len, code->data)
                       : decode_from_copy(text, code->data);
    /* It has one spelling: the bits past the last byte are zero. */
    return USUALLY(decoded) && USUALLY(!code->data[len]);
}

/* Appends text to a buffer of fixed size. */
#pragma once

#include <endian.h>

#include "dataplane/sip/str.h"

/* `len` goes on counting past `size`. The bytes between the two may be written over. */
struct writer {
    char *buffer;
    size_t size;
    size_t len;
};

static inline struct writer writer_on(char *buffer, size_t size)
{
    return (struct writer){buffer, size, 0};
}

/* Keeps nothing: its `len` is the size of what was put. */
static inline struct writer writer_counting(void)
{
    return writer_on(NULL, 0);
}

static inline bool writer_ok(const struct writer *out)
{
    return out->len <= out->size;
}

/* What was written, or nothing if it did not all fit. */
static inline struct str written(const struct writer *out)
{
    return writer_ok(out) ? (struct str){out->buffer, out->len} : STR_NONE;
}

ALWAYS_INLINE void put(struct writer *out, struct str text)
{
    size_t at = out->len;

    out->len = at + text.len;
    if (HAS_VECTORS && !__builtin_constant_p(text.len) &&
        __builtin_object_size(text.p, 0) >= SLIT &&
        USUALLY(text.len - 1 < SLIT && at + SLIT <= out->size &&
                can_load(text.p, str_end(text), SLIT)))
        slit_put(out->buffer + at, slit_at(text.p));
    else if (text.len && __builtin_expect(at + text.len <= out->size, 1))
        /* NOLINTNEXTLINE(clang-analyzer-core.NonNullParamChecker): a NULL buffer has no room */
        memcpy(out->buffer + at, text.p, text.len);
}

static inline void put_char(struct writer *out, char c)
{
    put(out, (struct str){&c, 1});
}

static inline void put_u32(struct writer *out, uint32_t value)
{
    char text[2 * SLIT]; /* put() reads past the digits */
    size_t digits = 1;

    /* Ports and sizes, without a branch on how many digits they have. */
    if (value < 100000) {
        uint64_t word = 0;
#pragma GCC unroll 5
        for (uint32_t i = 0, rest = value; i < 5; i++, rest /= 10) {
            word = word << 8 | ('0' + rest % 10);
            digits += rest >= 10;
        }
        word = htole64(word >> 8 * (5 - digits));
        if (USUALLY(out->len + sizeof(word) <= out->size)) {
            memcpy(out->buffer + out->len, &word, sizeof(word));
            out->len += digits;
        } else {
            put(out, (struct str){memcpy(text, &word, sizeof(word)), digits});
        }
        return;
    }
    for (digits = 0; value; value /= 10)
        text[SLIT - ++digits] = (char)('0' + value % 10);
    put(out, (struct str){text + SLIT - digits, digits});
}

/* `label` has the colon and the space. */
static inline void put_number_header(struct writer *out, struct str label, uint32_t value)
{
    put(out, label);
    put_u32(out, value);
    put(out, STR("\r\n"));
}

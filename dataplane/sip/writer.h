/* Appends text to a buffer of fixed size. */
#pragma once

#include <endian.h>

#include <assert.h>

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

/*
 * A pen is a writer for `most` bytes at the end of another, which must have the room. It can stay
 * in registers, and nothing that is put with it needs a test of the room.
 */
ALWAYS_INLINE struct writer pen_begin(const struct writer *out, size_t most)
{
    assert(out->len + most + WINDOW <= out->size);
    return writer_on(out->buffer + out->len, SIZE_MAX);
}

ALWAYS_INLINE void pen_end(struct writer *out, struct writer pen)
{
    out->len += pen.len;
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

ALWAYS_INLINE void put_char(struct writer *out, char c)
{
    put(out, (struct str){&c, 1});
}

/* Five digits, in the low bytes of a word and in the order in which they are written. */
ALWAYS_INLINE uint64_t five_digits(uint32_t value)
{
    uint32_t first = value / 10000;
    uint32_t four = value - 10000 * first;
    uint32_t twos = four / 100 | four % 100 << 16;
    uint32_t tens = twos * 103 >> 10 & 0x000f000f;

    return first | (uint64_t)(tens | (twos - 10 * tens) << 8) << 8;
}

static RARE __attribute__((unused)) void put_u32_slowly(struct writer *out, uint32_t value)
{
    char text[2 * SLIT]; /* put() reads past the digits */
    size_t digits = 0;

    do
        text[SLIT - ++digits] = (char)('0' + value % 10);
    while (value /= 10);
    put(out, (struct str){text + SLIT - digits, digits});
}

ALWAYS_INLINE void put_u32(struct writer *out, uint32_t value)
{
    size_t at = out->len;

    if (RARELY(value >= 100000 || at + sizeof(uint64_t) > out->size)) {
        put_u32_slowly(out, value);
        return;
    }
    /* Ports and sizes, without a branch on how many digits they have. */
    uint64_t word = five_digits(value);
    size_t zeros = first_bit(word | 1ULL << 32) / 8;
    word = htole64((word | 0x3030303030) >> 8 * zeros);
    out->len = at + 5 - zeros;
    memcpy(out->buffer + at, &word, sizeof(word));
}

/* `label` has the colon and the space. */
static inline void put_number_header(struct writer *out, struct str label, uint32_t value)
{
    put(out, label);
    put_u32(out, value);
    put(out, STR("\r\n"));
}

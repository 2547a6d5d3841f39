/* Appends text to a buffer of fixed size. */
#pragma once

#include "dataplane/sip/str.h"

/* `len` goes on counting past `size`, so a writer with no buffer measures. */
struct writer {
    char *buffer;
    size_t size;
    size_t len;
};

static inline struct writer writer_on(char *buffer, size_t size)
{
    return (struct writer){buffer, size, 0};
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

static inline void put(struct writer *out, struct str text)
{
    if (text.len && out->len + text.len <= out->size)
        memcpy(out->buffer + out->len, text.p, text.len);
    out->len += text.len;
}

static inline void put_char(struct writer *out, char c)
{
    put(out, (struct str){&c, 1});
}

static inline void put_u32(struct writer *out, uint32_t value)
{
    size_t digits = 1;
    for (uint32_t rest = value; rest >= 10; rest /= 10)
        digits++;
    out->len += digits;
    if (!writer_ok(out))
        return;
    for (size_t i = 1; i <= digits; i++, value /= 10)
        out->buffer[out->len - i] = (char)('0' + value % 10);
}

/* `label` has the colon and the space. */
static inline void put_number_header(struct writer *out, struct str label, uint32_t value)
{
    put(out, label);
    put_u32(out, value);
    put(out, STR("\r\n"));
}

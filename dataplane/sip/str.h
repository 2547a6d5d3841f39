/* The one string type: a view of bytes that someone else owns. It may hold NULs. */
#pragma once

#include <endian.h>

#include "dataplane/sip/vector/decimal.h"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

/* `p` is NULL for what is absent, which differs from what is present and empty. */
struct str {
    const char *p;
    size_t len;
};

#define STR(literal) ((struct str){"" literal, sizeof(literal) - 1})
#define STR_NONE ((struct str){NULL, 0})
/* The arguments for a "%.*s". */
#define STR_FMT(s) (int)(s).len, (s).p ? (s).p : ""

static inline struct str str_range(const char *start, const char *end)
{
    return (struct str){start, (size_t)(end - start)};
}

static inline struct str str_of(const char *text)
{
    return (struct str){text, text ? strlen(text) : 0};
}

ALWAYS_INLINE const char *str_end(struct str s)
{
    return s.p + s.len;
}

static inline char ascii_lower(char c)
{
    return (char)(c | ((unsigned)(c - 'A') < 26) << 5);
}

static inline bool ascii_digit(char c)
{
    return (unsigned)(c - '0') < 10;
}

/* CR and LF count, since inside a header's value they can only be part of a fold. */
static inline bool ascii_space(char c)
{
    return (unsigned char)c <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n');
}

/* The value of a hexadecimal digit, or -1. */
static inline int ascii_hex(char c)
{
    if (ascii_digit(c))
        return c - '0';
    c = ascii_lower(c);
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* Of 2, 4 or 8. Each has a type of its own, or it would go by way of the stack. */
ALWAYS_INLINE uint64_t load_bytes(const void *p, size_t width)
{
    uint16_t two;
    uint32_t four;
    uint64_t eight;

    return width == 2   ? *(uint16_t *)memcpy(&two, p, sizeof(two))
           : width == 4 ? *(uint32_t *)memcpy(&four, p, sizeof(four))
                        : *(uint64_t *)memcpy(&eight, p, sizeof(eight));
}

/* Against a short literal it is two loads, even where the compiler would call memcmp(). */
ALWAYS_INLINE bool bytes_eq(const void *a, const void *b, size_t len)
{
    if (!__builtin_constant_p(len) || len < 2 || len > 16)
        return len == 0 || memcmp(a, b, len) == 0;

    size_t width = len >= 8 ? 8 : len >= 4 ? 4 : 2;
    return !((load_bytes(a, width) ^ load_bytes(b, width)) |
             (load_bytes((const char *)a + len - width, width) ^
              load_bytes((const char *)b + len - width, width)));
}

ALWAYS_INLINE bool str_eq(struct str a, struct str b)
{
    if (HAS_VECTORS && !__builtin_constant_p(b.len) && a.len == b.len && a.len - 1 < SLIT &&
        USUALLY(can_load(a.p, str_end(a), SLIT) && can_load(b.p, str_end(b), SLIT)))
        return !low_bits(~slit_same(slit_at(a.p), slit_at(b.p)), a.len);
    return a.len == b.len && bytes_eq(a.p, b.p, b.len);
}

ALWAYS_INLINE bool str_starts(struct str s, struct str prefix)
{
    return s.len >= prefix.len && bytes_eq(s.p, prefix.p, prefix.len);
}

ALWAYS_INLINE bool str_starts_nocase(struct str s, struct str prefix)
{
    if (s.len < prefix.len)
        return false;
    if (bytes_eq(s.p, prefix.p, prefix.len))
        return true;
    for (size_t i = 0; i < prefix.len; i++)
        if (ascii_lower(s.p[i]) != ascii_lower(prefix.p[i]))
            return false;
    return true;
}

ALWAYS_INLINE bool str_eq_nocase(struct str a, struct str b)
{
    return a.len == b.len && str_starts_nocase(a, b);
}

/* `s` without its first `count` bytes, which it must have. */
static inline struct str str_skip(struct str s, size_t count)
{
    return (struct str){s.p + count, s.len - count};
}

ALWAYS_INLINE bool str_ends_nocase(struct str s, struct str suffix)
{
    return s.len >= suffix.len && str_eq_nocase(str_skip(s, s.len - suffix.len), suffix);
}

static inline const char *skip_space(const char *p, const char *end)
{
    while (p < end && __builtin_expect(ascii_space(*p), 0))
        p++;
    return p;
}

static inline struct str str_trim(struct str s)
{
    const char *end = str_end(s);
    const char *start = skip_space(s.p, end);
    while (end > start && ascii_space(end[-1]))
        end--;
    return str_range(start, end);
}

/* Removes and returns what stands before the first `separator`, or all of it. */
static inline struct str str_cut(struct str *rest, char separator)
{
    const char *end = str_end(*rest);
    const char *found = rest->len ? memchr(rest->p, separator, rest->len) : NULL;
    struct str head = str_range(rest->p, found ? found : end);
    *rest = str_range(found ? found + 1 : end, end);
    return head;
}

ALWAYS_INLINE uint64_t load_le64(const void *p)
{
    return le64toh(load_bytes(p, 8));
}

/* Reads decimal digits. Returns where they end, or NULL if there are none or they overflow. */
static inline const char *read_u32(const char *p, const char *end, uint32_t *out)
{
    if (HAS_VECTORS && USUALLY(p < end && can_load(p, end, DECIMAL_REACH))) {
        size_t count = count_digits(p);
        count = count < (size_t)(end - p) ? count : (size_t)(end - p);
        if (USUALLY(count - 1 < 7)) {
            *out = value_of_digits(p, count);
            return p + count;
        }
    }
    const char *start = p;
    uint64_t value = 0;
    for (; p < end && ascii_digit(*p); p++) {
        value = value * 10 + (uint64_t)(*p - '0');
        if (value > UINT32_MAX)
            return NULL;
    }
    *out = (uint32_t)value;
    return p == start ? NULL : p;
}

static inline bool str_to_u32(struct str s, uint32_t *out)
{
    return s.len && read_u32(s.p, str_end(s), out) == str_end(s);
}

/* The number that `s` starts with, saturated; `otherwise` if it starts with none. */
static inline uint32_t str_leading_u32(struct str s, uint32_t otherwise)
{
    uint32_t value;
    if (!s.len || !ascii_digit(*s.p))
        return otherwise;
    return read_u32(s.p, str_end(s), &value) ? value : UINT32_MAX;
}

static inline uint32_t min_u32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max_u32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

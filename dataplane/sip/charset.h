/* Sets of ASCII characters, and searches for their members a vector at a time. */
#pragma once

#include "dataplane/sip/str.h"

#define CHARSET_ROW(is, l)                                                     \
    (is(l) | is(0x10 + (l)) << 1 | is(0x20 + (l)) << 2 | is(0x30 + (l)) << 3 | \
     is(0x40 + (l)) << 4 | is(0x50 + (l)) << 5 | is(0x60 + (l)) << 6 | is(0x70 + (l)) << 7)
#define CHARSET_ROWS(is, l) \
    CHARSET_ROW(is, l), CHARSET_ROW(is, (l) + 1), CHARSET_ROW(is, (l) + 2), CHARSET_ROW(is, (l) + 3)
#define CHARSET_HALF(is) \
    CHARSET_ROWS(is, 0), CHARSET_ROWS(is, 4), CHARSET_ROWS(is, 8), CHARSET_ROWS(is, 12)
/* Defines the set of the characters for which the macro `is` holds. */
#define CHARSET(name, is) static const struct charset name = {{CHARSET_HALF(is), CHARSET_HALF(is)}}

#define IS_ALNUM(c) (((c) >= '0' && (c) <= '9') || (((c) | 0x20) >= 'a' && ((c) | 0x20) <= 'z'))
#define IS_VISIBLE(c) ((c) > ' ' && (c) < 0x7f)
/* RFC 3261 §25.1 */
#define IS_TOKEN(c)                                                                       \
    (IS_ALNUM(c) || (c) == '-' || (c) == '.' || (c) == '!' || (c) == '%' || (c) == '*' || \
     (c) == '_' || (c) == '+' || (c) == '`' || (c) == '\'' || (c) == '~')
/* The underscore is against the grammar, and common. */
#define IS_HOST(c) (IS_ALNUM(c) || (c) == '-' || (c) == '.' || (c) == '_')
#define IS_URI(c) (IS_VISIBLE(c) && (c) != '<' && (c) != '>' && (c) != '"')

CHARSET(CHARS_VISIBLE, IS_VISIBLE);
CHARSET(CHARS_TOKEN, IS_TOKEN);
CHARSET(CHARS_HOST, IS_HOST);
CHARSET(CHARS_URI, IS_URI);
/* What CHARS_VISIBLE and CHARS_URI lack, besides the unprintable. */
FEW(NOT_VISIBLE, ONE_OF(0x7f));
FEW(NOT_OF_URI, ONE_OF(0x7f), ONE_OF('<'), ONE_OF('>'), ONE_OF('"'));

/* The first byte whose membership equals `member`, or `end`. This is the oracle. */
static inline const char *charset_find_portable(const struct charset *set, bool member,
                                                const char *p, const char *end)
{
    while (p < end && charset_has(set, *p) != member)
        p++;
    return p;
}

ALWAYS_INLINE const char *charset_find(const struct charset *set, bool member, const char *p,
                                       const char *end)
{
    for (; HAS_VECTORS && USUALLY(p < end) && USUALLY(can_load(p, end, SLIT)); p += SLIT) {
        uint32_t outsiders = slit_outside(slit_at(p), set);
        size_t left = (size_t)(end - p);
        size_t run = first_bit(member ? ~outsiders : outsiders);
        if (USUALLY(run < SLIT || left <= SLIT))
            return p + (run < left ? run : left);
    }
    return charset_find_portable(set, member, p, end);
}

/* Skips members. */
ALWAYS_INLINE const char *span(const struct charset *set, const char *p, const char *end)
{
    return charset_find(set, false, p, end);
}

/* Skips to the first member. */
ALWAYS_INLINE const char *until(const struct charset *set, const char *p, const char *end)
{
    return charset_find(set, true, p, end);
}

/* Skips members in padded text, which has a byte that is none before it ends. */
ALWAYS_INLINE const char *span_padded(const struct charset *set, const char *p)
{
    for (;; p += SLIT) {
        uint32_t outsiders = slit_outside(slit_at(p), set);
        if (USUALLY(outsiders))
            return p + first_bit(outsiders);
    }
}

/* The same for a run that is often longer than a slit, where a loop would mispredict. */
ALWAYS_INLINE const char *span_padded_long(const struct charset *set, const char *p)
{
    for (;; p += WINDOW) {
        uint64_t outsiders = window_outside(window_at(p), set);
        if (USUALLY(outsiders))
            return p + first_bit(outsiders);
    }
}

/* The same, and quicker, for all that is printable but a few. */
ALWAYS_INLINE const char *span_padded_until(const struct few *stops, const char *p)
{
    for (;; p += WINDOW) {
        uint64_t outsiders = window_unprintable_or(window_at(p), stops);
        if (USUALLY(outsiders))
            return p + first_bit(outsiders);
    }
}

#include "dataplane/api/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

/* The length of the printable character that `text` starts with, or 0. */
static size_t printable_length(struct str text)
{
    const uint8_t *p = (const uint8_t *)text.p;
    if (p[0] < 0x80)
        return p[0] >= ' ' && p[0] != 0x7f;

    static const uint32_t least[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    size_t len = p[0] >= 0xf0 ? 4 : p[0] >= 0xe0 ? 3 : 2;
    if (p[0] < 0xc2 || p[0] > 0xf4 || len > text.len)
        return 0;
    uint32_t code = p[0] & (0x7fU >> len);
    for (size_t i = 1; i < len; i++) {
        if ((p[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (p[i] & 0x3f);
    }
    bool reorders = (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[len] || code > 0x10ffff || surrogate || reorders ? 0 : len;
}

void put_printable(struct writer *out, struct str text)
{
    static const char hex[] = "0123456789abcdef";

    while (text.len) {
        size_t len = printable_length(text);
        uint8_t byte = (uint8_t)*text.p;
        put(out, len ? (struct str){text.p, len}
                     : (struct str){(char[]){'\\', 'x', hex[byte >> 4], hex[byte & 15]}, 4});
        text = str_skip(text, len ? len : 1);
    }
}

void put_format(struct writer *out, const char *format, ...)
{
    char text[1024];
    va_list args;

    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    put(out, (struct str){text, strnlen(text, writer_ok(out) ? out->size - out->len : 0)});
}

void log_line(const char *format, ...)
{
    char line[1024];
    char escaped[4 * sizeof(line)];
    struct writer out = writer_on(escaped, sizeof(escaped));
    va_list args;

    va_start(args, format);
    vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    put_printable(&out, str_of(line));
    fprintf(stderr, "%s: %.*s\n", program_invocation_short_name, STR_FMT(written(&out)));
}

#include "control/base/text.h"

#include "dataplane/api/log.h"
#include "dataplane/sip/base64.h"

void append_number(GString *string, uint32_t number)
{
    char digits[sizeof("4294967295")];
    struct writer out = writer_on(digits, sizeof(digits));

    put_u32(&out, number);
    append(string, written(&out));
}

void append_hex(GString *string, const void *bytes, size_t len)
{
    static const char digits[] = "0123456789abcdef";

    for (const uint8_t *p = bytes; len; len--, p++) {
        g_string_append_c(string, digits[*p >> 4]);
        g_string_append_c(string, digits[*p & 15]);
    }
}

void append_base64(GString *string, const void *bytes, size_t len)
{
    g_string_set_size(string, string->len + BASE64_SIZE(len));
    struct writer out = writer_on(string->str + string->len - BASE64_SIZE(len), BASE64_SIZE(len));
    put_base64(&out, bytes, len);
}

char *text_unfolded(struct str value)
{
    char *text = text_dup(value);

    for (char *p = text; (p = strpbrk(p, "\r\n\t"));)
        *p = ' ';
    return text;
}

char *text_printable(struct str text)
{
    struct writer out = writer_on(g_malloc(4 * text.len + 1), 4 * text.len + 1);

    put_printable(&out, text);
    put_char(&out, '\0');
    return out.buffer;
}

/* By the number of letters that must be added, removed or changed. */
bool text_resembles(const char *typed, const char *known)
{
    size_t len = strlen(known);
    g_autofree size_t *row = g_new(size_t, len + 1);

    for (size_t j = 0; j <= len; j++)
        row[j] = j;
    for (; *typed; typed++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= len; j++) {
            size_t changed = diagonal + (ascii_lower(*typed) != known[j - 1]);
            diagonal = row[j];
            row[j] = MIN(changed, MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[len] <= (len > 4 ? 2U : 1U);
}

char *canonical_host(const struct sip_host *host)
{
    char buffer[SIP_MAX_HOST];
    struct writer out = writer_on(buffer, sizeof(buffer));

    sip_put_canonical_host(&out, host);
    return text_dup(written(&out));
}

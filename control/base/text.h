/* Between GLib's growing strings and the views that the scanner uses. */
#pragma once

#include <glib.h>

#include "dataplane/sip/uri.h"

static inline struct str text_of(const GString *string)
{
    return string ? (struct str){string->str, string->len} : STR_NONE;
}

static inline void append(GString *string, struct str text)
{
    if (!text.p || !text.len)
        return;
    if (string->len + text.len >= string->allocated_len) {
        g_string_append_len(string, text.p, (gssize)text.len);
        return;
    }
    memcpy(string->str + string->len, text.p, text.len);
    string->len += text.len;
    string->str[string->len] = '\0';
}

static inline GString *text_copy(struct str text)
{
    GString *string = g_string_sized_new(text.len);
    append(string, text);
    return string;
}

static inline char *text_dup(struct str text)
{
    g_assert(text.len < G_MAXSSIZE);
    char *copy = g_malloc(text.len + 1);
    if (text.len)
        memcpy(copy, text.p, text.len);
    copy[text.len] = '\0';
    return copy;
}

static inline void text_free(GString *string)
{
    if (string)
        g_string_free(string, TRUE);
}

void append_number(GString *string, uint32_t number);
void append_hex(GString *string, const void *bytes, size_t len);
void append_base64(GString *string, const void *bytes, size_t len);
/* A header's value on one line, as libosip2's parsers of single headers need it. */
char *text_unfolded(struct str value);
/* With each byte that a terminal might obey written as \xNN. The result is UTF-8. */
char *text_printable(struct str text);
/* In its one spelling, without the port. */
char *canonical_host(const struct sip_host *host);
/* Whether `typed` is likely a slip for `known`. */
bool text_resembles(const char *typed, const char *known);

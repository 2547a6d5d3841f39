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
    if (text.len)
        g_string_append_len(string, text.p, (gssize)text.len);
}

static inline GString *text_copy(struct str text)
{
    GString *string = g_string_sized_new(text.len);
    append(string, text);
    return string;
}

static inline char *text_dup(struct str text)
{
    return g_string_free(text_copy(text), FALSE);
}

static inline void text_free(GString *string)
{
    if (string)
        g_string_free(string, TRUE);
}

void append_hex(GString *string, const void *bytes, size_t len);
void append_base64(GString *string, const void *bytes, size_t len);
/* With each byte that a terminal might obey written as \xNN. The result is UTF-8. */
char *text_printable(struct str text);
/* In its one spelling, without the port. */
char *canonical_host(const struct sip_host *host);
/* Whether `typed` is likely a slip for `known`. */
bool text_resembles(const char *typed, const char *known);

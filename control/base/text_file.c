#include "control/base/text_file.h"

#include <errno.h>
#include <stdio.h>

static GString *read_bytes(const char *file, size_t largest, char **cause)
{
    FILE *stream = fopen(file, "rbe");
    g_autoptr(GString) bytes = g_string_new(NULL);
    char block[65536];

    for (size_t got;
         stream && bytes->len <= largest && (got = fread(block, 1, sizeof(block), stream));)
        append(bytes, (struct str){block, got});
    if (!stream || ferror(stream))
        *cause = g_strdup(g_strerror(errno));
    else if (bytes->len > largest)
        *cause = g_strdup_printf("the file is too large: it may have %zu MiB", largest >> 20);
    if (stream)
        fclose(stream);
    return *cause ? NULL : g_steal_pointer(&bytes);
}

/* By its byte-order mark, or by the NULs beside its first letter. NULL for UTF-8. */
static const char *wide_encoding(struct str bytes)
{
    if (bytes.len < 4)
        return NULL;
    if (str_starts(bytes, STR("\xff\xfe\0\0")) || str_starts(bytes, STR("\0\0\xfe\xff")))
        return "UTF-32";
    if (str_starts(bytes, STR("\xff\xfe")) || str_starts(bytes, STR("\xfe\xff")))
        return "UTF-16";
    if (!bytes.p[0] != !bytes.p[1])
        return bytes.p[0] ? "UTF-16LE" : "UTF-16BE";
    return NULL;
}

GString *text_file_read(const char *file, size_t largest, char **cause)
{
    g_autoptr(GString) bytes = read_bytes(file, largest, cause);
    const char *encoding = bytes ? wide_encoding(text_of(bytes)) : NULL;
    gsize len = 0;

    if (!encoding)
        return g_steal_pointer(&bytes);
    g_autofree char *text =
        g_convert(bytes->str, (gssize)bytes->len, "UTF-8", encoding, NULL, &len, NULL);
    if (!text)
        *cause =
            g_strdup_printf("the file starts as %s and is not; save it as UTF-8 text", encoding);
    return text ? text_copy((struct str){text, len}) : NULL;
}

#include "control/sip/digest/hashes.h"

#define LONGEST_USER 255

GString *digest_of(enum digest_algorithm algorithm, ...)
{
    g_autoptr(GChecksum) sum =
        g_checksum_new(algorithm == DIGEST_MD5 ? G_CHECKSUM_MD5 : G_CHECKSUM_SHA256);
    va_list parts;

    va_start(parts, algorithm);
    for (const char *part = va_arg(parts, const char *); part;) {
        g_checksum_update(sum, (const guchar *)part, -1);
        if ((part = va_arg(parts, const char *)))
            g_checksum_update(sum, (const guchar *)":", 1);
    }
    va_end(parts);
    return g_string_new(g_checksum_get_string(sum));
}

bool user_name_read(const char *name, char **user, char **domain)
{
    const char *at = strrchr(name, '@');
    const char *end = name + strlen(name);
    struct sip_host host;

    if (g_str_has_prefix(name, "sip:"))
        name += strlen("sip:");
    if (!at || at <= name || at - name > LONGEST_USER || span(&CHARS_URI, name, at) != at ||
        sip_read_host(at + 1, end, &host) != end || host.port)
        return false;
    *user = text_dup(str_range(name, at));
    *domain = canonical_host(&host);
    return true;
}

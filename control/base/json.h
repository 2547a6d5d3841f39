/* JSON values that more than one report has. */
#pragma once

#include <jansson.h>

#include "control/base/text.h"
#include "dataplane/sip/transport.h"

/* A string of text from the wire or the disk, safe to print. */
static inline json_t *json_printable(struct str text)
{
    g_autofree char *safe = text_printable(text);
    return json_string(safe);
}

/* As a table shows it. The caller frees it. */
static inline char *json_cell(json_t *value)
{
    if (json_is_integer(value))
        return g_strdup_printf("%lld", json_integer_value(value));
    if (json_is_string(json_array_get(value, 0))) {
        GString *words = g_string_new(NULL);
        for (size_t i = 0; json_is_string(json_array_get(value, i)); i++)
            g_string_append_printf(words, "%s%s", i ? " " : "",
                                   json_string_value(json_array_get(value, i)));
        return g_string_free(words, FALSE);
    }
    if (json_is_boolean(value))
        return g_strdup(json_is_true(value) ? "yes" : "no");
    return g_strdup(json_is_string(value) ? json_string_value(value) : "-");
}

static inline json_t *json_endpoint(const struct ip_addr *addr, unsigned port)
{
    char host[IP_TEXT_SIZE];
    return json_sprintf("%s:%u", ip_format_host(addr, host).p, port);
}

/* As a URI's parameter spells it. */
static inline const char *transport_word(unsigned transport)
{
    static const char *const words[] = {[SIP_UDP] = "udp", [SIP_TCP] = "tcp", [SIP_TLS] = "tls"};
    return transport <= SIP_TLS ? words[transport] : NULL;
}

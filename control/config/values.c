#include "control/config/values.h"

#include <event2/http.h>

#include "control/config/node_name.h"

bool parse_prefix(const char *text, struct prefix *prefix)
{
    struct str length = str_of(text);
    struct str address = str_cut(&length, '/');
    uint32_t bits = 0;

    bool valid = ip_parse(address, &prefix->addr) && str_to_u32(length, &bits) &&
                 bits <= 8 * ip_wire_size(&prefix->addr);
    prefix->length = bits;
    return valid;
}

bool parse_host(const char *text, struct sip_host *host)
{
    const char *end = text + strlen(text);
    return sip_read_host(text, end, host) == end;
}

bool parse_endpoint(const char *text, uint16_t default_port, struct endpoint *endpoint)
{
    struct sip_host host;

    if (parse_host(text, &host) && host.numeric)
        *endpoint = (struct endpoint){host.addr, host.port ? host.port : default_port};
    else if (ip_parse(str_of(text), &endpoint->addr))
        endpoint->port = default_port;
    else
        return false;
    return endpoint->port != 0;
}

bool parse_mac(const char *text, uint8_t mac[6])
{
    if (strlen(text) != 17)
        return false;
    for (int i = 0; i < 6; i++, text += 3) {
        if (ascii_hex(text[0]) < 0 || ascii_hex(text[1]) < 0 || (i < 5 && text[2] != ':'))
            return false;
        mac[i] = (uint8_t)(ascii_hex(text[0]) * 16 + ascii_hex(text[1]));
    }
    return true;
}

const char *check_address(char **text)
{
    struct ip_addr addr;
    return ip_parse(str_of(*text), &addr) && ip_is_peer(&addr) ? NULL : "a unicast IP address";
}

const char *check_prefix(char **text)
{
    struct prefix prefix;
    return parse_prefix(*text, &prefix) ? NULL : "a prefix, such as 203.0.113.0/24";
}

const char *check_source(char **text)
{
    struct ip_addr addr;

    if (!strchr(*text, '/') && ip_parse(str_of(*text), &addr)) {
        g_autofree char *bare = *text;
        *text = g_strdup_printf("%s/%zu", bare, 8 * ip_wire_size(&addr));
    }
    return check_prefix(text) ? "an address or a prefix, such as 203.0.113.0/24" : NULL;
}

/* It may have the prefix length that keepalived's file gives it. */
const char *check_floating(char **text)
{
    char canonical[IP_TEXT_SIZE];
    struct prefix prefix;

    if (!(parse_prefix(*text, &prefix) || ip_parse(str_of(*text), &prefix.addr)) ||
        !ip_is_peer(&prefix.addr))
        return "a unicast IP address";
    g_free(*text);
    *text = g_strdup(ip_format(&prefix.addr, canonical).p);
    return NULL;
}

const char *check_number(char **text)
{
    char *kept = *text;

    if ((*text)[strspn(*text, "0123456789+*#-.() ")] || !strpbrk(*text, "0123456789+*#"))
        return "made of digits, +, * and #, such as \"00\" or \"+44\"";
    for (const char *next = *text; *next; next++)
        if (!strchr("-.() ", *next))
            *kept++ = *next;
    *kept = '\0';
    return NULL;
}

const char *check_redis_server(char **text)
{
    struct sip_host host;

    return **text == '/' || parse_host(*text, &host)
               ? NULL
               : "a host with or without a port, such as 10.0.0.5:6379, or the path of a socket";
}

const char *check_own_address(char **text)
{
    struct prefix prefix;
    return parse_prefix(*text, &prefix) && ip_is_peer(&prefix.addr)
               ? NULL
               : "a unicast address with its prefix length, such as 192.0.2.1/24";
}

const char *check_mac(char **text)
{
    uint8_t mac[6];
    return parse_mac(*text, mac) ? NULL : "a MAC address, such as 02:00:00:00:00:01";
}

/* Writes the address in full, as the kernel and DPDK do. False if it does not start with one. */
static bool make_pci_canonical(char **text)
{
    g_auto(GStrv) parts = g_regex_split_simple(
        "^(?:([0-9a-f]{1,8}):)?([0-9a-f]{1,2}):([01]?[0-9a-f])\\.([0-7])(?=,|\\z)", *text,
        G_REGEX_CASELESS | G_REGEX_RAW, 0);

    if (g_strv_length(parts) < 5)
        return false;
    g_free(*text);
    *text = g_strdup_printf("%04lx:%02lx:%02lx.%s%s", strtoul(parts[1], NULL, 16),
                            strtoul(parts[2], NULL, 16), strtoul(parts[3], NULL, 16), parts[4],
                            parts[5] ? parts[5] : "");
    return true;
}

const char *check_device(char **text)
{
    make_pci_canonical(text);
    return NULL;
}

const char *check_pci_address(char **text)
{
    return !strchr(*text, ',') && make_pci_canonical(text) ? NULL
                                                           : "a PCI address, such as 0000:3b:00.0";
}

const char *check_endpoint(char **text)
{
    struct endpoint endpoint;
    return parse_endpoint(*text, 0, &endpoint) ? NULL
                                               : "an IP address and a port, such as 192.0.2.1:8080";
}

const char *check_server(char **text)
{
    struct endpoint endpoint;
    return parse_endpoint(*text, 1, &endpoint) ? NULL : "an IP address, with or without a port";
}

const char *check_name(char **text)
{
    const char *end = *text + strlen(*text);
    return span(&CHARS_HOST, *text, end) == end ? NULL
                                                : "made of ASCII letters, digits, '-', '_' and '.'";
}

const char *check_interface_name(char **text)
{
    return **text == '.' ? "a name that does not start with '.'" : check_name(text);
}

/* Rewrites the host that follows the first `skip` bytes. */
static bool make_host_canonical(char **text, size_t skip)
{
    char buffer[API_HOST_SIZE + 2];
    struct writer out = writer_on(buffer, sizeof(buffer));
    struct sip_host host = {.numeric = true};

    if (!ip_parse((struct str){*text + skip, strlen(*text + skip)}, &host.addr) &&
        (!parse_host(*text + skip, &host) || host.port))
        return false;
    put(&out, (struct str){*text, skip});
    sip_put_canonical_host(&out, &host);
    g_free(*text);
    *text = text_dup(written(&out));
    return true;
}

const char *check_host(char **text)
{
    return make_host_canonical(text, 0) ? NULL : "a host name or an IP address, with no port";
}

const char *check_advertise(char **text)
{
    struct sip_host host = {.numeric = true};

    if ((!ip_parse((struct str){*text, strlen(*text)}, &host.addr) && !parse_host(*text, &host)) ||
        (host.numeric ? !ip_is_peer(&host.addr) : strspn(*text, "0123456789.") >= host.text.len))
        return "a name or a unicast address, perhaps with a port, such as edge.example.com:5070";
    g_autofree char *name = canonical_host(&host);
    g_free(*text);
    *text = host.port ? g_strdup_printf("%s:%u", name, host.port) : g_steal_pointer(&name);
    return NULL;
}

const char *check_match(char **text)
{
    if (strcmp(*text, "*") == 0 || make_host_canonical(text, g_str_has_prefix(*text, "*.") ? 2 : 0))
        return NULL;
    return strchr("+^0123456789", **text) && !strpbrk(*text, ":/")
               ? "a host, \"*.domain\" or \"*\" (a number's first digits go in `prefix`)"
               : "a host, \"*.domain\" or \"*\"";
}

const char *check_uri(char **text)
{
    struct sip_uri uri;

    if (!sip_parse_uri(str_of(*text), &uri) || !sip_uri_is_sip(&uri) || uri.headers.len)
        return "a SIP URI, such as sip:198.51.100.10:5060";
    return sip_uri_transport(&uri) == SIP_TRANSPORT_OTHER ? "a URI for UDP, TCP or TLS" : NULL;
}

const char *check_node_uri(char **text)
{
    g_autofree char *name = name_read_exact(str_of(*text));
    return name && !check_uri(text) ? NULL
                                    : "the SIP URI of one node, such as sip:CM_1@net.example";
}

const char *check_url(char **text)
{
    struct evhttp_uri *url = evhttp_uri_parse(*text);
    const char *host = url ? evhttp_uri_get_host(url) : NULL;
    bool valid = host && *host && !evhttp_uri_get_query(url) && !evhttp_uri_get_fragment(url) &&
                 (g_str_has_prefix(*text, "http://") || g_str_has_prefix(*text, "https://"));

    if (url)
        evhttp_uri_free(url);
    if (valid && g_str_has_suffix(*text, "/"))
        (*text)[strlen(*text) - 1] = '\0';
    return valid ? NULL : "an http:// or https:// URL with no query";
}

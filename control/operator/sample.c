#include "control/operator/sample.h"

#include "dataplane/sip/lines.h"
#include "dataplane/sip/message.h"

#define MOST_IN_A_HEADER (SIP_MAX_HEAD - 1024)
#define PADDING_LINE "X-Padding: %s\r\n"

char *sample_new_id(void)
{
    return g_strdup_printf("%08x%08x", g_random_int(), g_random_int());
}

char *sample_uri(const struct client *client)
{
    static const char *const schemes[] = {"sip:", "sips:", "tel:", "urn:"};
    const char *given = client_argument(client);

    for (size_t i = 0; i < ARRAY_SIZE(schemes); i++)
        if (g_ascii_strncasecmp(given, schemes[i], strlen(schemes[i])) == 0)
            return g_strdup(given);
    return g_strconcat("sip:", given, NULL);
}

/* Most senders on UDP ask for `rport`, which makes a request grow more. */
static GString *build_head(const struct sample *sample, const char *uri)
{
    char host[IP_TEXT_SIZE];
    GString *head = g_string_new(NULL);

    ip_format_host(&sample->sender->remote, host);
    g_string_printf(head,
                    "%s %s SIP/2.0\r\nVia: SIP/2.0/%s %s%s;branch=" SIP_COOKIE "%s\r\n"
                    "Max-Forwards: 70\r\nFrom: <sip:trace@sipweir.invalid>;tag=1\r\nTo: <%s>\r\n"
                    "Call-ID: %s\r\nCSeq: 1 %s\r\n%s",
                    sample->method, uri, sip_transport_name(sample->sender->transport).p, host,
                    sample->sender->transport == SIP_UDP ? ";rport" : "", sample->id, uri,
                    sample->id, sample->method, sample->is_traced ? "Supported: trace\r\n" : "");
    return head;
}

/*
 * With its headers. RFC 3261 §20.11: a target that cannot use it may pass over it. The length has
 * a fixed width, so that every size can be reached.
 */
static GString *build_body(uint32_t size)
{
    g_autofree char *filler = g_strnfill(size, 'x');
    GString *text = g_string_new(size ? NULL : "Content-Length: 0\r\n\r\n");

    if (size)
        g_string_printf(text,
                        "Content-Type: text/plain\r\nContent-Disposition: render;handling=optional"
                        "\r\nContent-Length: %7u\r\n\r\n%s",
                        size, filler);
    return text;
}

/* Returns 0; or the least size that it can have, if `size` is less. */
static size_t finish(GString *request, uint32_t size, uint32_t body, bool pads_body)
{
    g_autoptr(GString) least_end = build_body(pads_body && size ? 1 : body);
    size_t least = request->len + least_end->len + (pads_body ? 0 : strlen(PADDING_LINE) - 2);

    if (size && size < least)
        return least;
    if (size && !pads_body) {
        g_autofree char *filler = g_strnfill(size - least, 'x');
        g_string_append_printf(request, PADDING_LINE, filler);
    }
    g_autoptr(GString) end = build_body(pads_body && size ? (uint32_t)(size - least + 1) : body);
    append(request, text_of(end));
    return 0;
}

static bool is_method(const char *name)
{
    return *name && strlen(name) < 32 && !name[strspn(name, G_CSET_A_2_Z)] &&
           strcmp(name, "ACK") != 0 && strcmp(name, "CANCEL") != 0;
}

static bool check(struct client *client, const struct sample *sample, const char *uri)
{
    const char *pad = client_text(client, "pad");
    struct sip_uri parsed;

    if (!sip_parse_uri(str_of(uri), &parsed) || parsed.headers.len || strlen(uri) > 4096)
        client_fail_usage(client, "\"%s\" is no SIP URI, such as sip:bob@b.example",
                          client_argument(client));
    else if (!is_method(sample->method))
        client_fail_usage(client,
                          "--method takes one in capitals, such as MESSAGE; not ACK or CANCEL");
    else if (pad && strcmp(pad, "header") != 0 && strcmp(pad, "body") != 0)
        client_fail_usage(client, "--pad takes header or body, not \"%s\"", pad);
    else if (!link_serving_pid(client->link))
        client_fail(client, "the dataplane is not serving yet; see sipweir's log if this lasts");
    else
        return true;
    return false;
}

GString *sample_build(struct client *client, const struct sample *sample)
{
    const char *pad = client_text(client, "pad");
    bool pads_body =
        !client_text(client, "body") && (pad ? strcmp(pad, "body") == 0 : sample->pads_body);
    uint32_t most = sample->sender->transport == SIP_UDP ? UINT16_MAX : SIP_MAX_MESSAGE;
    g_autofree char *uri = sample_uri(client);
    uint32_t size = 0;
    uint32_t body = 0;

    if (!check(client, sample, uri) ||
        !client_number(client, "size", UNIT_BYTES, pads_body ? most : MOST_IN_A_HEADER, &size) ||
        !client_number(client, "body", UNIT_BYTES, MOST_IN_A_HEADER, &body))
        return NULL;
    g_autoptr(GString) request = build_head(sample, uri);
    size_t least = finish(request, size, body, pads_body);
    if (least)
        client_fail_usage(client, "the smallest request to that URI has %zu bytes", least);
    return least ? NULL : g_steal_pointer(&request);
}

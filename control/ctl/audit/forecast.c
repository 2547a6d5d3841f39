#include "control/ctl/audit/forecast.h"

#include <glib.h>

#include "dataplane/sip/base64.h"
#include "dataplane/sip/compact.h"
#include "dataplane/sip/fields.h"
#include "dataplane/sip/mime.h"

/*
 * The sizes of what proxy/branch.c, proxy/token.c and css/wrap.c write, before base64. A wire
 * test holds them to what a node really sends.
 */
#define BRANCH_BYTES 21
#define TOKEN_BYTES 12 /* and an address, and some of these: */
#define TOKEN_STREAM_BYTES 2
#define TOKEN_USER_BYTES 10
#define TOKEN_ROUTE_BYTES 3
#define TOKEN_LOCAL_BYTES 2
#define REFERENCE_TEXT                                                               \
    "Content-Type: message/external-body;access-type=\"URL\";URL=\"http://:8080/\";" \
    "expiration=\"Thu, 01 Jan 1970 00:00:00 GMT\";size=;hash=\r\n"                   \
    "Content-Disposition: session\r\nContent-ID: <@sipweir>\r\n\r\n"
/* The end of the URL, the SHA-1 and the Content-ID. */
#define REFERENCE_CODES (BASE64_SIZE(18) + 40 + BASE64_SIZE(15))

static void put_blank_code(struct writer *out, size_t bytes)
{
    static const uint8_t zeros[64];

    put_base64(out, zeros, bytes);
}

static void put_our_uri(struct writer *out, const struct sighting *sighting, struct str host,
                        size_t extra)
{
    put(out, STR("<sip:"));
    put_blank_code(out, TOKEN_BYTES + ip_wire_size(&sighting->ends.from) + extra +
                            (sighting->transport == SIP_UDP ? 0 : TOKEN_STREAM_BYTES));
    put_char(out, '@');
    put(out, host);
    put(out, sighting->transport == SIP_TCP ? STR(";transport=tcp;lr>") : STR(";lr>"));
}

static void put_own_headers(struct writer *out, const struct sighting *sighting,
                            const struct sip_msg *msg)
{
    char text[IP_TEXT_SIZE];
    struct str host = ip_format_host(&sighting->ends.to, text);

    if (msg->method == SIP_INVITE || msg->method == SIP_SUBSCRIBE || msg->method == SIP_NOTIFY ||
        msg->method == SIP_REFER) {
        put(out, STR("Record-Route: "));
        put_our_uri(out, sighting, host, TOKEN_ROUTE_BYTES);
        put(out, STR("\r\nRecord-Route: "));
        put_our_uri(out, sighting, host, TOKEN_ROUTE_BYTES + TOKEN_USER_BYTES);
        put(out, STR("\r\n"));
    } else if (msg->method == SIP_REGISTER) {
        put(out, STR("Path: "));
        put_our_uri(out, sighting, host, TOKEN_LOCAL_BYTES + TOKEN_USER_BYTES);
        put(out, STR("\r\n"));
        if (!sip_lists(msg, SIP_H_SUPPORTED, STR("path")))
            put(out, STR("Supported: path\r\n"));
    }
    /* Where the headers are cut, it is likelier to be among the rest. */
    if (msg->max_forwards < 0 && msg->body.p)
        put(out, STR("Max-Forwards: 70\r\n"));
    put(out, STR("Via: SIP/2.0/UDP "));
    put(out, host);
    put(out, STR(";branch=" SIP_COOKIE));
    put_blank_code(out, BRANCH_BYTES);
    put(out, STR("\r\n"));
}

static bool routes_to(struct str value, const struct ip_addr *addr)
{
    struct sip_address address;
    struct sip_uri uri;

    return sip_parse_address(value, &address) && sip_parse_uri(address.uri, &uri) &&
           sip_uri_is_sip(&uri) && uri.host.numeric && ip_eq(&uri.host.addr, addr);
}

/* RFC 3261 §16.4: up to a pair of values that name the proxy. */
static void remove_routes(const struct sighting *sighting, const struct sip_msg *msg,
                          struct sip_splice *splice)
{
    struct sip_values values = sip_values_of(msg, SIP_H_ROUTE);
    struct str cuts[2], value;
    size_t count = 0;

    for (int i = 0; i < 2; i++) {
        uint16_t line = values.field.start;
        if (!sip_next_value(&values, &value) || !routes_to(value, &sighting->ends.to))
            break;
        count -= count && values.field.start == line;
        cuts[count++] = sip_values_before(msg, values.field, values.rest);
    }
    for (size_t i = 0; i < count; i++)
        sip_splice_replace(splice, cuts[i], STR_NONE);
}

/* The bytes of the Route values that name the proxy, past the pair that the first pass removes. */
static size_t later_routes(const struct sighting *sighting, const struct sip_msg *msg,
                           uint32_t passes)
{
    struct sip_values values = sip_values_of(msg, SIP_H_ROUTE);
    size_t bytes = 0;
    uint32_t own = 0;

    for (struct str value; own < 2 * passes && sip_next_value(&values, &value);)
        if (routes_to(value, &sighting->ends.to) && ++own > 2)
            bytes += value.len + strlen(",");
    return bytes;
}

/* What the passes after the first add. A REGISTER ends at the server. */
static size_t later_growth(const struct sighting *sighting, const struct sip_msg *msg,
                           struct passes passes)
{
    struct writer own = writer_counting();

    if (passes.count < 2 || msg->method == SIP_REGISTER)
        return 0;
    struct sip_msg again = *msg;
    again.max_forwards = 1;
    put_own_headers(&own, sighting, &again);
    size_t added = (passes.count - 1) * (own.len + passes.between);
    return added - MIN(added, later_routes(sighting, msg, passes.count));
}

/* As proxy/rewrite.c. A response would lose only the Via that its request had gained. */
static size_t rewrite(const struct sighting *sighting, const struct sip_msg *msg,
                      struct passes passes, struct sip_splice *splice)
{
    struct sip_flow source = {.remote = sighting->ends.from,
                              .port = sighting->ends.from_port,
                              .transport = sighting->transport};
    /* What follows the body in a datagram is not sent on. */
    bool whole = str_end(msg->text) != str_end(sighting->bytes.held);
    size_t unheld = whole ? 0 : sighting->bytes.len - sighting->bytes.held.len;

    sip_splice_init(splice, msg->text);
    if (!msg->is_request || msg->dialect)
        return splice->size + unheld;
    put_own_headers(sip_splice_write(splice, (struct str){msg->text.p + msg->headers_start, 0}),
                    sighting, msg);
    sip_splice_commit(splice);
    struct sip_via via = msg->via;
    sip_via_detect_nat(&via, &source);
    if (via.text.len)
        sip_via_stamp(&via, &source, splice);
    if (msg->max_forwards > 0) {
        put_u32(sip_splice_write(splice, sip_value(msg, SIP_H_MAX_FORWARDS)),
                (uint32_t)msg->max_forwards - 1);
        sip_splice_commit(splice);
    }
    remove_routes(sighting, msg, splice);
    return splice->size + unheld + later_growth(sighting, msg, passes);
}

size_t forecast_size(const struct sighting *sighting, const struct sip_msg *msg,
                     struct passes passes)
{
    struct sip_splice splice;

    return rewrite(sighting, msg, passes, &splice);
}

static size_t saved_by_compacting(const struct sip_splice *splice)
{
    g_autofree char *text = g_malloc(splice->size);
    struct writer compact = writer_counting();
    struct sip_msg msg;

    sip_splice_copy(splice, text, splice->size);
    enum sip_fault fault = sip_parse((struct str){text, splice->size}, &msg);
    if (fault && fault != SIP_FAULT_TRUNCATED)
        return 0;
    sip_put_compact(&compact, &msg);
    return msg.text.len - compact.len;
}

/* The body's own headers move into the reference, so they weigh the same as before. */
static bool fits_by_reference(const struct sighting *sighting, const struct sip_msg *msg,
                              size_t size, uint32_t limit)
{
    char host[IP_TEXT_SIZE];

    if (!msg->body.p || mime_is(sip_value(msg, SIP_H_CONTENT_TYPE), STR(MIME_EXTERNAL_BODY)))
        return false;
    size_t body = str_leading_u32(sip_value(msg, SIP_H_CONTENT_LENGTH),
                                  msg->body.len + sighting->bytes.len - sighting->bytes.held.len);
    /* The old length's digits move to `size=`, and the new length has three. */
    size_t reference = STR(REFERENCE_TEXT).len + REFERENCE_CODES +
                       ip_format_host(&sighting->ends.to, host).len + 3;

    if (!sip_has(msg, SIP_H_CONTENT_LENGTH))
        reference += (size_t)g_snprintf(NULL, 0, "Content-Length: %zu\r\n", body);
    return body && size + reference <= limit + body;
}

/* As proxy/measure.c. */
unsigned forecast_remedies(const struct sighting *sighting, const struct sip_msg *msg,
                           struct passes passes, const struct sip_limits *limits)
{
    struct sip_splice splice;
    size_t size = rewrite(sighting, msg, passes, &splice);
    uint32_t limit = sip_limit(limits);
    bool udp = limits->transport == SIP_UDP;
    bool has_transaction = msg->is_request && !is_ack_or_cancel(msg);
    bool promised = msg->is_request && msg->method != SIP_ACK &&
                    sip_lists(msg, SIP_H_PROXY_REQUIRE, STR("congestion-safe"));
    unsigned remedies = 0;

    /* It would not be let in. */
    if (sighting->bytes.len > SIP_MAX_MESSAGE)
        return 0;
    if (size <= limit + saved_by_compacting(&splice))
        remedies |= REMEDY_BIT(SIP_REMEDY_COMPACT);
    if (udp && has_transaction)
        remedies |= REMEDY_BIT(SIP_REMEDY_TCP);
    if (has_transaction && fits_by_reference(sighting, msg, size, limit))
        remedies |= REMEDY_BIT(SIP_REMEDY_INDIRECT);
    if (udp && !promised && size <= sip_fragmented_limit(limits))
        remedies |= REMEDY_BIT(SIP_REMEDY_FRAGMENT);
    return remedies;
}

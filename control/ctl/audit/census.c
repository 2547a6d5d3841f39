#include "control/ctl/audit/census.h"

#include <glib.h>
#include <netinet/in.h>

#define DNS_PORT 53
#define IPSEC_NAT_PORT 4500
/* RFC 5246 §6.2.3 */
#define LONGEST_TLS_RECORD (16384 + 2048)

const struct census_name protocol_names[] = {
#define X(id, key, name, hint) {key, name, hint},
    PROTOCOLS(X)
#undef X
};

const struct census_name encapsulation_names[] = {
    [IN_IP] = {"ip", "IP in IP"},    [IN_GRE] = {"gre", "GRE"},
    [IN_VXLAN] = {"vxlan", "VXLAN"}, [IN_GENEVE] = {"geneve", "Geneve"},
    [IN_TZSP] = {"tzsp", "TZSP"},    [IN_GTP_U] = {"gtp_u", "GTP-U"},
    [IN_HEP] = {"hep", "HEP"},
};

static bool has_port(const struct packet *packet, uint16_t port)
{
    return packet->ends.from_port == port || packet->ends.to_port == port;
}

/* RFC 8446 §5.1: a content type, and a version whose first byte is given. */
static bool starts_record(const struct extent *bytes, uint32_t version)
{
    return bytes->held.len >= 5 && extent_number(bytes, 0, 1) >= 20 &&
           extent_number(bytes, 0, 1) <= 23 && extent_number(bytes, 1, 1) == version;
}

static enum protocol classify_udp(const struct packet *packet)
{
    const struct extent *bytes = &packet->payload;

    if (has_port(packet, DNS_PORT))
        return PROTOCOL_DNS;
    if (has_port(packet, IPSEC_NAT_PORT))
        return PROTOCOL_IPSEC;
    if (bytes->held.len < 12)
        return PROTOCOL_UDP;
    if (starts_record(bytes, 0xfe))
        return PROTOCOL_DTLS;
    /* RFC 8489 §5, and RFC 7983 §7 */
    if (extent_number(bytes, 4, 4) == 0x2112a442)
        return PROTOCOL_STUN;
    return extent_number(bytes, 0, 1) >> 6 == 2 ? PROTOCOL_RTP : PROTOCOL_UDP;
}

static enum protocol classify_tcp(const struct extent *bytes)
{
    if (!bytes->len)
        return PROTOCOL_EMPTY_TCP;
    if (starts_record(bytes, 3) && extent_number(bytes, 2, 1) <= 4 &&
        extent_number(bytes, 3, 2) <= LONGEST_TLS_RECORD)
        return PROTOCOL_TLS;
    if (str_starts(bytes->held, STR("HTTP/1.1 101")))
        return PROTOCOL_WEBSOCKET;
    return str_starts(bytes->held, STR("HTTP/1.")) || str_starts(bytes->held, STR("GET /")) ||
                   str_starts(bytes->held, STR("POST /"))
               ? PROTOCOL_HTTP
               : PROTOCOL_TCP;
}

enum protocol census_classify(const struct packet *packet)
{
    /* RFC 5626 §3.5.1 */
    if (packet->payload.len <= 4 && str_starts(packet->payload.held, STR("\r\n")))
        return PROTOCOL_KEEP_ALIVE;
    switch (packet->protocol) {
    case IPPROTO_UDP:
        return classify_udp(packet);
    case IPPROTO_TCP:
        return classify_tcp(&packet->payload);
    case IPPROTO_ESP:
        return PROTOCOL_IPSEC;
    case IPPROTO_SCTP:
        return PROTOCOL_SCTP;
    case IPPROTO_ICMP:
    case IPPROTO_ICMPV6:
        return PROTOCOL_ICMP;
    default:
        return PROTOCOL_IP;
    }
}

void census_add(struct census *census, const struct packet *packet, enum protocol protocol)
{
    struct tally *tally = &census->protocols[protocol];
    uint16_t port =
        protocol == PROTOCOL_NOT_IP ? 0 : MIN(packet->ends.from_port, packet->ends.to_port);

    if (!tally->frames++)
        tally->port = port;
    tally->has_other_ports |= port != tally->port;
    for (unsigned kind = 0; kind < ENCAPSULATION_COUNT; kind++)
        census->encapsulations[kind] += packet->within >> kind & 1;
}

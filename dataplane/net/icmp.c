#include "dataplane/net/icmp.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "dataplane/net/checksum.h"
#include "dataplane/net/frame.h"
#include "dataplane/net/path.h"

#define LEAST_IPV4_MTU 576

/* What an error says of the packet that caused it. */
struct quote {
    struct ip_addr from, to;
    uint32_t mtu;
    uint32_t length;
    uint32_t mark; /* the identification or the flow label */
    uint16_t port; /* that it went to; 0 unless that is unreachable */
};

static bool is_sip_port(const struct tables *tables, uint16_t port)
{
    const struct policy *policy = tables->policy;

    for (unsigned i = 0; i < tables->interface_count; i++)
        if (port == policy->config->interfaces[i].own.listened[0])
            return true;
    return false;
}

static bool read_ipv4(const struct tables *tables, struct str packet, struct quote *quote)
{
    const uint8_t *ip = (const uint8_t *)packet.p;
    if (packet.len < 20 || ip[9] != IPPROTO_ICMP)
        return false;
    size_t header = 4UL * (ip[0] & 15);
    size_t total = read_be16(ip + 2);
    if (total > packet.len || total < header + 8 + 20 + 8)
        return false;
    const uint8_t *icmp = ip + header;
    const uint8_t *inner = icmp + 8;
    if (icmp[0] != ICMP_DEST_UNREACH || inner[0] != 0x45 || inner[9] != IPPROTO_UDP ||
        !is_sip_port(tables, read_be16(inner + 20)) ||
        checksum_fold(checksum_sum(icmp, total - header)) != 0xffff)
        return false;
    *quote = (struct quote){ip_from_wire(inner + 12, true),
                            ip_from_wire(inner + 16, true),
                            read_be16(icmp + 6),
                            read_be16(inner + 2),
                            read_be16(inner + 4),
                            icmp[1] == ICMP_FRAG_NEEDED ? 0 : read_be16(inner + 22)};
    return quote->port || icmp[1] == ICMP_FRAG_NEEDED;
}

static bool read_ipv6(const struct tables *tables, struct str packet, struct quote *quote)
{
    const uint8_t *ip = (const uint8_t *)packet.p;
    if (packet.len < 40 + 8 + 40 + 8 || ip[6] != IPPROTO_ICMPV6 ||
        (ip[40] != ICMP6_PACKET_TOO_BIG && ip[40] != ICMP6_DST_UNREACH))
        return false;
    size_t length = read_be16(ip + 4);
    const uint8_t rest[4] = {0, IPPROTO_ICMPV6, ip[4], ip[5]};
    if (length > packet.len - 40 ||
        checksum_fold(checksum_sum(ip + 8, 32 + length) + checksum_words(rest, 1)) != 0xffff)
        return false;
    /* Routers do not fragment IPv6 further, so a fragment of ours can be too big as well. */
    const uint8_t *inner = ip + 48;
    bool sip = inner[6] == IPPROTO_UDP && is_sip_port(tables, read_be16(inner + 40));
    if (!sip && !(inner[6] == IPPROTO_FRAGMENT && inner[40] == IPPROTO_UDP))
        return false;
    *quote = (struct quote){ip_from_wire(inner + 8, false),
                            ip_from_wire(inner + 24, false),
                            read_be32(ip + 44),
                            40U + read_be16(inner + 4),
                            path_flow_label(read_be32(inner)),
                            sip && ip[40] == ICMP6_DST_UNREACH ? read_be16(inner + 42) : 0};
    return quote->port || ip[40] == ICMP6_PACKET_TOO_BIG;
}

static bool is_ours(const struct tables *tables, const struct quote *quote)
{
    uint32_t mark = path_mark(&tables->keys, &quote->to);
    mark =
        ip_is_v4(&quote->to) ? path_ipv4_id(mark, (uint16_t)quote->length) : path_flow_label(mark);
    return quote->mark == mark && network_local(tables->network, &quote->from);
}

static enum verdict note_unreachable(const struct tables *tables, const struct quote *quote,
                                     unsigned *budget, struct sip_flow *server)
{
    *server = (struct sip_flow){quote->to, .port = quote->port};
    if (!*budget || !servers_find(&tables->servers, server))
        return VERDICT_NONE;
    if (is_ours(tables, quote))
        return VERDICT_SERVER_UNREACHABLE;
    --*budget;
    return VERDICT_NONE;
}

enum verdict icmp_learn(struct tables *tables, struct str frame, ticks_t now, unsigned *budget,
                        struct sip_flow *server)
{
    struct quote quote;

    if (frame.len < RTE_ETHER_HDR_LEN)
        return VERDICT_NONE;
    uint16_t type = read_be16(frame.p + RTE_ETHER_HDR_LEN - 2);
    struct str packet = str_skip(frame, RTE_ETHER_HDR_LEN);
    if (!(type == RTE_ETHER_TYPE_IPV4 && read_ipv4(tables, packet, &quote)) &&
        !(type == RTE_ETHER_TYPE_IPV6 && read_ipv6(tables, packet, &quote)))
        return VERDICT_NONE;
    if (quote.port)
        return note_unreachable(tables, &quote, budget, server);
    if (!*budget || !is_ours(tables, &quote) || quote.mtu >= quote.length) {
        *budget -= *budget > 0;
        return VERDICT_PATH_MTU_REFUSED;
    }

    uint32_t mtu = max_u32(quote.mtu, ip_is_v4(&quote.to) ? LEAST_IPV4_MTU : LEAST_IPV6_MTU);
    uint64_t key = digest_address(&tables->keys, DIGEST_ADDRESS, &quote.to);
    const struct policy *policy = tables->policy;
    /* RFC 1191 §3: an error never raises the estimate. */
    mtu = sip_tighter(mtu, cache_get(&tables->path_mtus, key, now));
    cache_set(&tables->path_mtus, key, mtu, ticks_after(now, policy->config->path_mtu_lifetime));
    tables->paths_version++;
    return VERDICT_PATH_MTU_LEARNED;
}

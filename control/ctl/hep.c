/* The Homer Encapsulation Protocol, version 3. */
#include "control/ctl/audit/hep_chunks.h"
#include "control/ctl/capture.h"

#define LARGEST 65507

static void add_chunk(GString *out, enum chunk type, const void *bytes, size_t len)
{
    const uint16_t head[] = {0, htons(type), htons((uint16_t)(CHUNK_HEADER + len))};

    append(out, (struct str){(const char *)head, sizeof(head)});
    append(out, (struct str){bytes, len});
}

static void add_number(GString *out, enum chunk type, uint32_t value, size_t len)
{
    value = htonl(value);
    add_chunk(out, type, (const char *)&value + sizeof(value) - len, len);
}

GString *hep_build(const struct crossing *crossing, uint32_t agent)
{
    const struct ip_addr *from = &crossing->from.addr;
    const struct ip_addr *to = &crossing->to.addr;
    g_autoptr(GString) out = text_copy(STR("HEP3\0\0"));

    add_number(out, CHUNK_FAMILY, ip_is_v4(from) ? FAMILY_IPV4 : FAMILY_IPV6, 1);
    add_number(out, CHUNK_PROTOCOL, crossing->stream ? IPPROTO_TCP : IPPROTO_UDP, 1);
    add_chunk(out, ip_is_v4(from) ? CHUNK_SOURCE_IPV4 : CHUNK_SOURCE_IPV6, ip_wire(from),
              ip_wire_size(from));
    add_chunk(out, ip_is_v4(to) ? CHUNK_DESTINATION_IPV4 : CHUNK_DESTINATION_IPV6, ip_wire(to),
              ip_wire_size(to));
    add_number(out, CHUNK_SOURCE_PORT, crossing->from.port, 2);
    add_number(out, CHUNK_DESTINATION_PORT, crossing->to.port, 2);
    add_number(out, CHUNK_SECONDS, (uint32_t)(crossing->time / G_USEC_PER_SEC), 4);
    add_number(out, CHUNK_MICROSECONDS, (uint32_t)(crossing->time % G_USEC_PER_SEC), 4);
    add_number(out, CHUNK_PAYLOAD_TYPE, PAYLOAD_SIP, 1);
    add_number(out, CHUNK_AGENT, agent, 4);
    add_chunk(out, CHUNK_PAYLOAD, crossing->text.p, crossing->text.len);
    uint16_t total = htons((uint16_t)out->len);
    memcpy(out->str + strlen("HEP3"), &total, sizeof(total));
    return out->len <= LARGEST ? g_steal_pointer(&out) : NULL;
}

#include "control/ctl/audit/hep_reader.h"

#include <netinet/in.h>
#define ZLIB_CONST
#include <zlib.h>

#include "control/base/text.h"
#include "control/ctl/audit/hep_chunks.h"

#define MAGIC STR("HEP3")
#define PACKET_HEADER 6
/* Version 2 adds a time and the agent's id, padded as C pads them. */
#define VERSION_2_TIME 12

/* In zlib's format or gzip's. Empty if it is damaged. */
static struct extent inflated(struct str packed)
{
    static char text[SIP_MAX_MESSAGE];
    z_stream stream = {.next_in = (const Bytef *)packed.p,
                       .avail_in = (uInt)packed.len,
                       .next_out = (Bytef *)text,
                       .avail_out = sizeof(text)};
    bool whole =
        inflateInit2(&stream, MAX_WBITS + 32) == Z_OK && inflate(&stream, Z_FINISH) == Z_STREAM_END;
    size_t len = whole ? stream.total_out : 0;

    inflateEnd(&stream);
    return (struct extent){{text, len}, len};
}

static uint8_t transport_of(uint32_t protocol)
{
    return protocol == IPPROTO_UDP ? SIP_UDP : SIP_TCP;
}

/* False if the chunk says that the payload is no SIP. */
static bool read_chunk(struct sighting *copy, uint32_t type, struct extent value)
{
    size_t len = value.held.len;
    uint32_t number = len <= 4 ? extent_number(&value, 0, len) : 0;

    if (type == CHUNK_PROTOCOL)
        copy->transport = transport_of(number);
    else if ((type == CHUNK_SOURCE_IPV4 && len == 4) || (type == CHUNK_SOURCE_IPV6 && len == 16))
        copy->ends.from = ip_from_wire(value.held.p, len == 4);
    else if ((type == CHUNK_DESTINATION_IPV4 && len == 4) ||
             (type == CHUNK_DESTINATION_IPV6 && len == 16))
        copy->ends.to = ip_from_wire(value.held.p, len == 4);
    else if (type == CHUNK_SOURCE_PORT)
        copy->ends.from_port = (uint16_t)number;
    else if (type == CHUNK_DESTINATION_PORT)
        copy->ends.to_port = (uint16_t)number;
    else if (type == CHUNK_PAYLOAD)
        copy->bytes = value;
    else if (type == CHUNK_COMPRESSED_PAYLOAD)
        copy->bytes = inflated(value.held);
    return type != CHUNK_PAYLOAD_TYPE || number == PAYLOAD_SIP;
}

static void open_version_3(struct sighting *copy)
{
    struct extent rest = copy->bytes;
    bool is_sip = true;

    extent_limit(&rest, extent_number(&rest, MAGIC.len, 2));
    extent_skip(&rest, PACKET_HEADER);
    copy->bytes = (struct extent){STR("")};
    copy->transport = SIP_UDP;
    while (rest.held.len >= CHUNK_HEADER && extent_number(&rest, 4, 2) >= CHUNK_HEADER) {
        struct extent value = rest;
        size_t size = extent_number(&rest, 4, 2);

        extent_limit(&value, size);
        extent_skip(&value, CHUNK_HEADER);
        /* With the vendor, so that only the generic chunks are known. */
        is_sip &= read_chunk(copy, extent_number(&rest, 0, 4), value);
        extent_skip(&rest, size);
    }
    if (!is_sip)
        extent_limit(&copy->bytes, 0);
}

/* A byte each for the version, the length, the family and the protocol; the ports; the addresses.
 */
static bool open_version_1_or_2(struct sighting *copy)
{
    const struct extent header = copy->bytes;
    uint32_t version = extent_number(&header, 0, 1);
    uint32_t family = extent_number(&header, 2, 1);
    size_t address = family == FAMILY_IPV4 ? 4 : 16;
    size_t size = 8 + 2 * address;
    size_t time = version == 2 ? VERSION_2_TIME : 0;
    size_t stated = extent_number(&header, 1, 1);

    /* Agents differ in what they count. */
    if ((version != 1 && version != 2) || (family != FAMILY_IPV4 && family != FAMILY_IPV6) ||
        (stated != 8 && stated != size && stated != size + time) ||
        !extent_pull(&copy->bytes, size + time))
        return false;
    copy->transport = transport_of(extent_number(&header, 3, 1));
    copy->ends = (struct ends){ip_from_wire(header.held.p + 8, address == 4),
                               ip_from_wire(header.held.p + 8 + address, address == 4),
                               (uint16_t)extent_number(&header, 4, 2),
                               (uint16_t)extent_number(&header, 6, 2)};
    return true;
}

/* The length is at least a chunk's, and no vendor or type is as high as text would make it. */
static bool starts_packet(struct str text)
{
    const struct extent header = {text, text.len};

    return text.len >= HEP_SIGNATURE && str_starts(text, MAGIC) &&
           extent_number(&header, 4, 2) >= PACKET_HEADER + CHUNK_HEADER && !text.p[6] && !text.p[8];
}

bool hep_open(struct sighting *copy)
{
    if (starts_packet(copy->bytes.held))
        open_version_3(copy);
    else if (copy->bytes.held.len < HEP_SIGNATURE || !open_version_1_or_2(copy))
        return false;
    copy->fragments = 0;
    return true;
}

const char *hep_find(struct str text)
{
    const char *end = str_end(text);

    for (const char *p = text.p; p && (p = memmem(p, (size_t)(end - p), MAGIC.p, MAGIC.len)); p++)
        if (starts_packet(str_range(p, end)))
            return p;
    return NULL;
}

bool hep_stream_reset(struct hep_stream *stream)
{
    bool within = starts_packet(text_of(stream->text));

    g_string_truncate(stream->text, 0);
    return within;
}

void hep_stream_add(struct hep_stream *stream, struct extent bytes, uint64_t frame)
{
    bool cut = bytes.held.len < bytes.len;
    const char *start;

    stream->frame = MAX(stream->frame, frame);
    append(stream->text, bytes.held);
    struct str rest = text_of(stream->text);
    while ((start = hep_find(rest))) {
        rest = str_range(start, str_end(rest));
        size_t size = extent_number(&(struct extent){rest}, MAGIC.len, 2);
        if (size > rest.len && !cut)
            break;
        struct sighting copy = {stream->frame, {{rest.p, MIN(size, rest.len)}, size}};

        rest = str_skip(rest, copy.bytes.held.len);
        copy.ends.from = copy.ends.to = ip_from_wire("\0\0\0", true);
        hep_open(&copy);
        stream->found(stream->context, &copy);
    }
    size_t kept = cut ? 0 : start ? rest.len : MIN(rest.len, HEP_SIGNATURE - 1);
    g_string_erase(stream->text, 0, (gssize)(stream->text->len - kept));
}

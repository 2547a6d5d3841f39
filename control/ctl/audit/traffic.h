/* What the stages of an audit hand on: packets, and the messages found in them. */
#pragma once

#include "dataplane/sip/transport.h"

/* Bytes that were on the wire, of which the capture may hold only the first. */
struct extent {
    struct str held;
    size_t len;
};

/* It has no padding, so it may be compared as bytes. */
struct ends {
    struct ip_addr from, to;
    uint16_t from_port, to_port;
    uint32_t network; /* of VXLAN or Geneve, since two may use the same addresses */
};

enum encapsulation {
    IN_IP,
    IN_GRE,
    IN_VXLAN,
    IN_GENEVE,
    IN_TZSP,
    IN_GTP_U,
    IN_HEP,
    ENCAPSULATION_COUNT
};

/* A `frame` has its file's index above its number in that file, so later ones are higher. */
#define FRAME_BITS 44
#define FRAME_FILE(frame) ((size_t)((frame) >> FRAME_BITS))
#define FRAME_NUMBER(frame) ((frame) & ((UINT64_C(1) << FRAME_BITS) - 1))

/* A frame, whose headers are taken off `payload` one by one. */
struct packet {
    uint64_t frame;
    int64_t second;
    struct extent payload;
    struct ends ends;
    uint8_t protocol;
    bool more_fragments;
    uint32_t fragment_offset, fragment_id;
    uint32_t fragments; /* how many it was put together from; 0 if it came whole */
    uint32_t within;    /* a bit for each encapsulation that was taken off */
};

/* What may be a SIP message. Of one on a stream, only the headers are held. */
struct sighting {
    uint64_t frame;
    struct extent bytes;
    struct ends ends;
    uint8_t transport;
    uint32_t fragments;
};

typedef void sighting_fn(void *context, const struct sighting *sighting);

/* A big-endian number, which must be held. */
static inline uint32_t extent_number(const struct extent *extent, size_t at, size_t size)
{
    uint32_t value = 0;

    for (size_t i = 0; i < size; i++)
        value = value << 8 | (uint8_t)extent->held.p[at + i];
    return value;
}

/* Takes off a header. False unless it is held whole. */
static inline bool extent_pull(struct extent *extent, size_t count)
{
    if (count > extent->held.len)
        return false;
    *extent = (struct extent){str_skip(extent->held, count), extent->len - count};
    return true;
}

/* Takes off up to `count` bytes, held or not. */
static inline void extent_skip(struct extent *extent, size_t count)
{
    extent->held = str_skip(extent->held, count < extent->held.len ? count : extent->held.len);
    extent->len -= count < extent->len ? count : extent->len;
}

/* Takes off what lies past `len`, such as Ethernet's padding. */
static inline void extent_limit(struct extent *extent, size_t len)
{
    if (extent->len > len)
        extent->len = len;
    if (extent->held.len > len)
        extent->held.len = len;
}

#include "control/ctl/audit/fragments.h"

#define BUDGET (16 * 1024 * 1024)
/* RFC 8200 §4.5 */
#define PATIENCE_SECONDS 60
/* Fragments start at multiples of this. */
#define UNIT 8

struct datagram {
    struct lru_entry entry;
    struct datagram_key {
        struct ends ends;
        uint32_t id, protocol;
    } key;
    uint64_t frame;
    int64_t second;
    char *bytes;
    uint32_t size;     /* of `bytes`: as far as any fragment reaches */
    uint32_t readable; /* where the first fragment that the snap length cut stops */
    bool has_last;
    /* It was complete once. It stays, so that a late duplicate is not taken for a loss. */
    bool delivered;
    uint32_t pieces, units;
    uint8_t covered[MAX_PAYLOAD / UNIT / 8 + 1];
};

static uint32_t units_in(uint32_t bytes)
{
    return (bytes + UNIT - 1) / UNIT;
}

static bool covers(const struct datagram *datagram, uint32_t unit)
{
    return datagram->covered[unit / 8] >> unit % 8 & 1;
}

static void find_holes(const struct datagram *datagram, struct remnant *remnant)
{
    uint32_t units = units_in(datagram->size);

    for (uint32_t unit = 0; unit < units && remnant->hole_count < MAX_HOLES; unit++) {
        uint32_t start = unit;
        while (unit < units && !covers(datagram, unit))
            unit++;
        if (unit > start)
            remnant->holes[remnant->hole_count++] = (struct hole){start * UNIT, unit * UNIT};
    }
    if (!datagram->has_last && remnant->hole_count < MAX_HOLES)
        remnant->holes[remnant->hole_count++] = (struct hole){datagram->size, 0};
}

static void report_loss(const struct fragments *fragments, const struct datagram *datagram)
{
    struct remnant remnant = {.packet = {.frame = datagram->frame,
                                         .ends = datagram->key.ends,
                                         .protocol = (uint8_t)datagram->key.protocol,
                                         .fragment_id = datagram->key.id,
                                         .fragments = datagram->pieces}};

    find_holes(datagram, &remnant);
    remnant.packet.payload =
        (struct extent){{datagram->bytes, MIN(remnant.holes[0].start, datagram->readable)},
                        datagram->has_last ? datagram->size : MAX_PAYLOAD};
    fragments->lost(fragments->context, &remnant);
}

static void release(void *context, void *entry)
{
    struct fragments *fragments = context;
    struct datagram *datagram = entry;

    if (datagram->delivered)
        fragments->counts->duplicates += datagram->pieces;
    else
        report_loss(fragments, datagram);
    g_free(datagram->bytes);
}

void fragments_init(struct fragments *fragments, struct fragment_counts *counts, remnant_fn *lost,
                    void *context)
{
    *fragments = (struct fragments){.counts = counts, .lost = lost, .context = context};
    lru_init(&fragments->datagrams, BUDGET, release, fragments);
}

/* False if the fragment is of another datagram, whose sender has used the same ID again. */
static bool belongs(const struct datagram *datagram, const struct packet *packet)
{
    uint32_t start = packet->fragment_offset;
    uint32_t end = start + (uint32_t)packet->payload.len;
    uint32_t comparable =
        MIN(start + packet->payload.held.len, MIN(datagram->size, datagram->readable));
    uint64_t age = (uint64_t)MAX(packet->second, datagram->second) -
                   (uint64_t)MIN(packet->second, datagram->second);

    if (age > PATIENCE_SECONDS || (datagram->has_last && end > datagram->size) ||
        (!packet->more_fragments && end < datagram->size))
        return false;
    for (uint32_t at = start; at < comparable; at += UNIT)
        if ((datagram->delivered || covers(datagram, at / UNIT)) &&
            memcmp(datagram->bytes + at, packet->payload.held.p + (at - start),
                   MIN(UNIT, comparable - at)) != 0)
            return false;
    return true;
}

static struct datagram *datagram_for(struct fragments *fragments, const struct packet *packet)
{
    struct datagram_key key = {packet->ends, packet->fragment_id, packet->protocol};
    struct datagram *datagram = lru_find(&fragments->datagrams, KEY_OF(key));

    if (datagram && belongs(datagram, packet))
        return datagram;
    if (datagram)
        lru_remove(&fragments->datagrams, &datagram->entry);
    datagram = g_new(struct datagram, 1);
    *datagram = (struct datagram){
        .key = key, .frame = packet->frame, .second = packet->second, .readable = MAX_PAYLOAD};
    lru_add(&fragments->datagrams, &datagram->entry, KEY_OF(datagram->key));
    return datagram;
}

/* False if it brings nothing new. */
static bool store(struct datagram *datagram, const struct packet *packet)
{
    struct str held = packet->payload.held;
    uint32_t start = packet->fragment_offset;
    uint32_t end = start + (uint32_t)packet->payload.len;
    uint32_t before = datagram->units;
    bool ends_it = !packet->more_fragments && !datagram->has_last;

    if (end > datagram->size) {
        datagram->bytes = g_realloc(datagram->bytes, end);
        datagram->size = end;
    }
    memcpy(datagram->bytes + start, held.p, held.len);
    if (held.len < packet->payload.len)
        datagram->readable = MIN(datagram->readable, start + (uint32_t)held.len);
    datagram->has_last |= ends_it;
    for (uint32_t unit = start / UNIT; unit < units_in(end); unit++) {
        datagram->units += !covers(datagram, unit);
        datagram->covered[unit / 8] |= 1 << unit % 8;
    }
    return ends_it || datagram->units > before;
}

bool fragments_add(struct fragments *fragments, struct packet *packet)
{
    fragments->counts->seen++;
    /* RFC 791 §3.2: all but the last hold whole units. */
    if (packet->more_fragments)
        extent_limit(&packet->payload, packet->payload.len / UNIT * UNIT);
    if ((packet->more_fragments && !packet->payload.len) ||
        packet->fragment_offset + packet->payload.len > MAX_PAYLOAD)
        return false;

    struct datagram *datagram = datagram_for(fragments, packet);
    if (store(datagram, packet))
        datagram->pieces++;
    else
        fragments->counts->duplicates++;
    lru_charge(&fragments->datagrams, &datagram->entry, sizeof(*datagram) + datagram->size);
    if (!datagram->has_last || datagram->units < units_in(datagram->size))
        return false;

    /* A copy, since it may be a tunnel with a fragment inside that pushes this datagram out. */
    size_t held = MIN(datagram->size, datagram->readable);
    memcpy(fragments->whole, datagram->bytes, held);
    packet->payload = (struct extent){{fragments->whole, held}, datagram->size};
    packet->fragments = datagram->pieces;
    datagram->delivered = true;
    datagram->pieces = datagram->units = 0;
    memset(datagram->covered, 0, sizeof(datagram->covered));
    return true;
}

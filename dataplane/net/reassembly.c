#include "dataplane/net/reassembly.h"

#include <stdlib.h>

struct datagram {
    TAILQ_ENTRY(datagram) link;
    struct fragment_origin origin;
    struct sip_flow source;
    struct rte_mbuf *first; /* by offset */
    ticks_t deadline;
    uint32_t count, bytes;
    uint32_t size; /* 0 until the last fragment has come */
};

/* In the mbuf's private area. */
struct piece {
    struct rte_mbuf *next;
    uint16_t offset, len;
    uint16_t headers; /* how far into the frame it starts */
};

_Static_assert(sizeof(struct piece) <= PORT_PRIVATE_SIZE, "a piece must fit beside its mbuf");

static struct piece *piece_of(struct rte_mbuf *mbuf)
{
    return rte_mbuf_to_priv(mbuf);
}

bool reassembly_init(struct reassembly *reassembly, uint32_t max_fragments, uint32_t timeout)
{
    *reassembly = (struct reassembly){.hash = digest_hash_create(max_fragments, 0),
                                      .datagrams = calloc(max_fragments, sizeof(struct datagram)),
                                      .max_held = max_fragments,
                                      .timeout = timeout};
    TAILQ_INIT(&reassembly->waiting);
    TAILQ_INIT(&reassembly->unused);
    for (uint32_t i = 0; reassembly->datagrams && i < max_fragments; i++)
        TAILQ_INSERT_TAIL(&reassembly->unused, &reassembly->datagrams[i], link);
    return reassembly->hash && reassembly->datagrams;
}

void reassembly_destroy(struct reassembly *reassembly)
{
    struct sip_flow source;

    for (struct rte_mbuf *first;
         (first = reassembly_take_expired(reassembly, UINT32_MAX, &source));)
        fragments_free(first);
    rte_hash_free(reassembly->hash);
    free(reassembly->datagrams);
}

uint64_t fragment_key(const struct keys *keys, const struct frame *frame)
{
    /* With the interface, so that nobody can add to a datagram from a more trusted one. */
    struct {
        struct ip_addr remote, local;
        uint32_t id, interface;
    } key = {frame->source.remote, frame->source.local, frame->fragment_id,
             frame->source.interface};
    return hash_digest(keys->digest, 0, (struct str){(const char *)&key, sizeof(key)});
}

static uint32_t *held_by_source(struct reassembly *reassembly, const struct fragment_origin *origin)
{
    return &reassembly->held_by_source[origin->trusted][origin->source % REASSEMBLY_SOURCES];
}

static void account(struct reassembly *reassembly, const struct fragment_origin *origin,
                    uint32_t change)
{
    reassembly->held += change;
    reassembly->held_untrusted += origin->trusted ? 0 : change;
    *held_by_source(reassembly, origin) += change;
}

/*
 * Untrusted interfaces may take half of the room, and one source half of what its side may. The
 * last quarter of each share is kept for finishing the datagrams that have been started.
 */
static bool has_room(struct reassembly *reassembly, const struct fragment_origin *origin,
                     bool started)
{
    uint32_t quarters = started ? 4 : 3;
    uint32_t side = reassembly->max_held / (origin->trusted ? 1 : 2);

    return reassembly->held < reassembly->max_held / 4 * quarters &&
           (origin->trusted || reassembly->held_untrusted < side / 4 * quarters) &&
           *held_by_source(reassembly, origin) <
               max_u32(side / 2, MAX_FRAGMENTS_PER_DATAGRAM) / 4 * quarters;
}

static struct datagram *open_datagram(struct reassembly *reassembly,
                                      const struct fragment_origin *origin, ticks_t now)
{
    struct datagram *datagram = TAILQ_FIRST(&reassembly->unused);

    if (!datagram || rte_hash_add_key_data(reassembly->hash, &origin->key, datagram) != 0)
        return NULL;
    TAILQ_REMOVE(&reassembly->unused, datagram, link);
    *datagram =
        (struct datagram){.origin = *origin, .deadline = ticks_after(now, reassembly->timeout)};
    TAILQ_INSERT_TAIL(&reassembly->waiting, datagram, link);
    return datagram;
}

/* Returns its fragments. */
static struct rte_mbuf *close_datagram(struct reassembly *reassembly, struct datagram *datagram)
{
    rte_hash_del_key(reassembly->hash, &datagram->origin.key);
    TAILQ_REMOVE(&reassembly->waiting, datagram, link);
    TAILQ_INSERT_HEAD(&reassembly->unused, datagram, link);
    account(reassembly, &datagram->origin, -datagram->count);
    return datagram->first;
}

static enum verdict insert(struct datagram *datagram, struct rte_mbuf *mbuf,
                           const struct frame *frame)
{
    uint32_t start = frame->fragment_offset;
    uint32_t end = start + (uint32_t)frame->payload.len;
    struct rte_mbuf **link = &datagram->first;

    while (*link && piece_of(*link)->offset + piece_of(*link)->len <= start)
        link = &piece_of(*link)->next;
    const struct piece *after = *link ? piece_of(*link) : NULL;
    if (after && after->offset == start && after->len == end - start)
        return VERDICT_FRAGMENT_DUPLICATE;
    /* RFC 5722: an overlap spoils the whole datagram. */
    if ((after && after->offset < end) || (datagram->size && end > datagram->size) ||
        (!frame->more_fragments && (after || datagram->size)) ||
        datagram->count == MAX_FRAGMENTS_PER_DATAGRAM)
        return VERDICT_FRAGMENT_INVALID;

    *piece_of(mbuf) =
        (struct piece){*link, (uint16_t)start, (uint16_t)(end - start),
                       (uint16_t)(frame->payload.p - rte_pktmbuf_mtod(mbuf, const char *))};
    *link = mbuf;
    datagram->count++;
    datagram->bytes += end - start;
    if (!frame->more_fragments)
        datagram->size = end;
    return VERDICT_FRAGMENT_HELD;
}

static enum verdict refuse(struct rte_mbuf *mbuf, enum verdict verdict)
{
    rte_pktmbuf_free(mbuf);
    return verdict;
}

enum verdict reassembly_add(struct reassembly *reassembly, struct rte_mbuf *mbuf,
                            const struct frame *frame, const struct fragment_origin *origin,
                            ticks_t now, struct rte_mbuf **first)
{
    size_t len = frame->payload.len;

    if (!len || frame->fragment_offset + len > MAX_DATAGRAM || (frame->more_fragments && len % 8))
        return refuse(mbuf, VERDICT_FRAGMENT_INVALID);
    struct datagram *datagram = digest_hash_find(reassembly->hash, origin->key);
    if (!has_room(reassembly, origin, datagram) ||
        (!datagram && !(datagram = open_datagram(reassembly, origin, now))))
        return refuse(mbuf, VERDICT_FRAGMENTS_FULL);

    datagram->source = frame->source;
    enum verdict verdict = insert(datagram, mbuf, frame);
    if (verdict == VERDICT_FRAGMENT_INVALID)
        fragments_free(close_datagram(reassembly, datagram));
    if (verdict != VERDICT_FRAGMENT_HELD)
        return refuse(mbuf, verdict);
    account(reassembly, &datagram->origin, 1);
    if (datagram->bytes != datagram->size)
        return verdict;
    *first = close_datagram(reassembly, datagram);
    return VERDICT_NONE;
}

struct rte_mbuf *reassembly_take_expired(struct reassembly *reassembly, ticks_t now,
                                         struct sip_flow *source)
{
    struct datagram *oldest = TAILQ_FIRST(&reassembly->waiting);

    if (!oldest || now < oldest->deadline)
        return NULL;
    *source = oldest->source;
    return close_datagram(reassembly, oldest);
}

struct str fragments_start(struct rte_mbuf *first)
{
    const struct piece *piece = piece_of(first);

    return piece->offset
               ? STR_NONE
               : (struct str){rte_pktmbuf_mtod(first, const char *) + piece->headers, piece->len};
}

struct rte_mbuf *fragments_next(struct rte_mbuf *fragment)
{
    return piece_of(fragment)->next;
}

struct str fragments_join(struct rte_mbuf *first, char buffer[MAX_DATAGRAM])
{
    struct writer out = writer_on(buffer, MAX_DATAGRAM);

    for (struct rte_mbuf *mbuf = first; mbuf; mbuf = fragments_next(mbuf)) {
        const struct piece *piece = piece_of(mbuf);
        put(&out, (struct str){rte_pktmbuf_mtod(mbuf, const char *) + piece->headers, piece->len});
    }
    return written(&out);
}

void fragments_free(struct rte_mbuf *first)
{
    while (first) {
        struct rte_mbuf *next = fragments_next(first);
        rte_pktmbuf_free(first);
        first = next;
    }
}

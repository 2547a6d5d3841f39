#include "control/ctl/audit/streams.h"

#include "control/base/text.h"
#include "control/ctl/audit/hep_reader.h"
#include "control/ctl/audit/splitter.h"

#define BUDGET (32 * 1024 * 1024)
/* What may wait for an earlier segment, before that is taken for lost. */
#define MAX_WAITING_BYTES (2 * SIP_MAX_MESSAGE)
#define MAX_WAITING_SEGMENTS 2048
/* A segment further off than this is of a new connection between the same ports. */
#define MAX_DISTANCE (16 * 1024 * 1024)

struct segment {
    uint64_t frame;
    uint32_t seq;
    struct extent bytes;
    char copy[];
};

/* One direction of a connection. */
struct stream {
    struct lru_entry entry;
    struct splitter splitter;
    struct hep_stream hep;        /* in the splitter's place, once it has text */
    char tail[HEP_SIGNATURE - 1]; /* the last bytes that were read before that */
    uint32_t first, next;         /* the sequence numbers of what has been read */
    uint64_t gaps;
    GQueue waiting; /* of segments, in order */
    size_t waiting_bytes;
};

/* RFC 9293 §3.4: sequence numbers wrap. */
static int64_t distance(uint32_t from, uint32_t to)
{
    return (int32_t)(to - from);
}

/* Looks for HEP wherever no SIP message is under way, also across the end of a segment. */
static void look_for_hep(struct stream *stream, struct str held)
{
    const struct splitter *splitter = &stream->splitter;
    const size_t kept = sizeof(stream->tail);
    size_t first = MIN(held.len, HEP_SIGNATURE);
    char seam[sizeof(stream->tail) + HEP_SIGNATURE];

    memcpy(seam, stream->tail, kept);
    memcpy(seam + kept, held.p, first);
    if (!splitter->at_start &&
        (hep_find((struct str){seam, kept + first}) || (!splitter->in_step && hep_find(held))))
        stream->hep = (struct hep_stream){splitter->found, splitter->context,
                                          text_copy((struct str){seam, kept})};
    memcpy(stream->tail, held.len > first ? str_end(held) - kept : seam + first, kept);
}

/* `seq` is not past `next`. What was read before is left out. */
static void read_segment(struct stream *stream, uint32_t seq, struct extent bytes, uint64_t frame)
{
    extent_skip(&bytes, stream->next - seq);
    stream->next += (uint32_t)bytes.len;
    if (bytes.held.len && !stream->hep.text)
        look_for_hep(stream, bytes.held);
    if (bytes.len && stream->hep.text)
        hep_stream_add(&stream->hep, bytes, frame);
    else if (bytes.len)
        splitter_add(&stream->splitter, bytes, frame);
}

static size_t cost_of(const struct segment *segment)
{
    return sizeof(*segment) + sizeof(GList) + segment->bytes.held.len;
}

static void read_waiting(struct stream *stream)
{
    struct segment *segment;

    while ((segment = g_queue_peek_head(&stream->waiting)) &&
           distance(stream->next, segment->seq) <= 0) {
        g_queue_pop_head(&stream->waiting);
        stream->waiting_bytes -= cost_of(segment);
        read_segment(stream, segment->seq, segment->bytes, segment->frame);
        g_free(segment);
    }
}

static void skip_gap(struct stream *stream)
{
    const struct segment *segment = g_queue_peek_head(&stream->waiting);

    stream->gaps++;
    if (stream->hep.text)
        hep_stream_reset(&stream->hep);
    splitter_skip(&stream->splitter, segment->seq - stream->next);
    stream->next = segment->seq;
    read_waiting(stream);
}

static void hold(struct stream *stream, uint32_t seq, const struct packet *packet)
{
    struct str held = packet->payload.held;
    struct segment *segment = g_malloc(sizeof(*segment) + held.len);
    GList *before = stream->waiting.tail;

    *segment =
        (struct segment){packet->frame, seq, {{segment->copy, held.len}, packet->payload.len}};
    memcpy(segment->copy, held.p, held.len);
    while (before && distance(((struct segment *)before->data)->seq, seq) < 0)
        before = before->prev;
    g_queue_insert_after(&stream->waiting, before, segment);
    stream->waiting_bytes += cost_of(segment);
    while (stream->waiting_bytes > MAX_WAITING_BYTES ||
           stream->waiting.length > MAX_WAITING_SEGMENTS)
        skip_gap(stream);
}

static void release(void *context, void *entry)
{
    struct streams *streams = context;
    struct stream *stream = entry;

    while (stream->waiting.length)
        skip_gap(stream);
    streams->counts->unfinished += splitter_reset(&stream->splitter);
    streams->counts->unfinished += stream->hep.text && hep_stream_reset(&stream->hep);
    streams->counts->gaps += stream->splitter.has_sip || stream->hep.text ? stream->gaps : 0;
    text_free(stream->hep.text);
}

void streams_init(struct streams *streams, struct stream_counts *counts, sighting_fn *found,
                  void *context)
{
    *streams = (struct streams){.counts = counts, .found = found, .context = context};
    lru_init(&streams->table, BUDGET, release, streams);
}

static void charge(struct streams *streams, struct stream *stream)
{
    const GString *text = stream->hep.text ? stream->hep.text : stream->splitter.text;

    lru_charge(&streams->table, &stream->entry,
               sizeof(*stream) + stream->waiting_bytes + (text ? text->allocated_len : 0));
}

/* What the receiver has acknowledged will not be sent again: the capture has missed it. */
static void note_ack(struct streams *streams, const struct ends *ends, uint32_t ack)
{
    struct ends back = {ends->to, ends->from, ends->to_port, ends->from_port, ends->network};
    struct stream *stream = lru_find(&streams->table, KEY_OF(back));
    const struct segment *segment;

    if (!stream)
        return;
    while ((segment = g_queue_peek_head(&stream->waiting)) && distance(segment->seq, ack) > 0)
        skip_gap(stream);
    charge(streams, stream);
}

static struct stream *stream_for(struct streams *streams, const struct ends *ends, uint32_t seq,
                                 bool opens)
{
    struct stream *stream = lru_find(&streams->table, KEY_OF(*ends));

    if (stream && (opens ? seq == stream->first : ABS(distance(stream->next, seq)) < MAX_DISTANCE))
        return stream;
    if (stream)
        lru_remove(&streams->table, &stream->entry);
    struct splitter splitter = {streams->found, streams->context, *ends, .in_step = opens};
    stream = g_new(struct stream, 1);
    *stream = (struct stream){.splitter = splitter, .first = seq, .next = seq};
    lru_add(&streams->table, &stream->entry, KEY_OF(stream->splitter.ends));
    return stream;
}

/* Where the capture joined mid-stream, bytes from before that may come late. */
static void read_earlier(const struct streams *streams, struct stream *stream, uint32_t seq,
                         const struct packet *packet)
{
    struct splitter aside = {streams->found, streams->context, packet->ends};
    struct extent bytes = packet->payload;

    extent_limit(&bytes, stream->first - seq);
    if (stream->hep.text) {
        g_autoptr(GString) text = g_string_new(NULL);
        hep_stream_add(&(struct hep_stream){streams->found, streams->context, text}, bytes,
                       packet->frame);
    } else {
        splitter_add(&aside, bytes, packet->frame);
    }
    streams->counts->unfinished += splitter_reset(&aside);
    stream->first = seq;
}

bool streams_add(struct streams *streams, const struct packet *packet,
                 const struct tcp_header *header)
{
    uint32_t seq = header->seq + header->syn;

    if (header->reset)
        return false;
    if (header->has_ack)
        note_ack(streams, &packet->ends, header->ack);
    if (!packet->payload.len && !header->syn)
        return false;
    struct stream *stream = stream_for(streams, &packet->ends, seq, header->syn);

    if (distance(stream->next, seq) > 0) {
        hold(stream, seq, packet);
    } else {
        if (stream->next - seq > stream->next - stream->first)
            read_earlier(streams, stream, seq, packet);
        read_segment(stream, seq, packet->payload, packet->frame);
        read_waiting(stream);
    }
    bool is_hep = stream->hep.text;
    charge(streams, stream);
    return is_hep;
}

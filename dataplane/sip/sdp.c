#include "dataplane/sip/sdp.h"

#include "dataplane/sip/codec.h"
#include "dataplane/sip/mime.h"

#define UNSTATED UINT32_MAX
#define VIDEO_PACKET_BITS (1200 * 8)

/* What the lines of the session, or of one stream, have said. */
struct section {
    uint32_t as, tias, ptime, maxprate;
    uint32_t dearest;    /* bit/s */
    uint64_t unnamed[2]; /* a bit for each dynamic payload type that awaits its rtpmap */
    bool unknown_codec, ipv6, video, active;
};

struct reader {
    const struct sdp_defaults *defaults;
    struct section session, stream;
    unsigned streams;
    struct sdp_rate rate;
    uint32_t stated_total;
    int first_unstated;
    bool is_stated; /* the stream's rate, so that its attributes do not matter */
};

static uint32_t capped(uint64_t rate)
{
    return rate < SDP_MAX_RATE ? (uint32_t)rate : SDP_MAX_RATE;
}

/* Adds the IP, UDP and RTP headers (RFC 3890 §6.4), and rounds up to kbit/s. */
static uint32_t with_overhead(const struct section *stream, uint64_t bits)
{
    uint64_t packets = stream->maxprate ? stream->maxprate
                       : stream->video  ? (bits + VIDEO_PACKET_BITS - 1) / VIDEO_PACKET_BITS
                                        : (1000ULL + stream->ptime - 1) / stream->ptime;
    return capped((bits + packets * (stream->ipv6 ? 60 : 40) * 8 + 999) / 1000);
}

static uint32_t codec_rate(const struct section *stream, const struct sdp_defaults *defaults)
{
    uint32_t fallback = stream->video ? defaults->video : defaults->other;
    if (!stream->dearest)
        return fallback;
    bool unknown = stream->unknown_codec || stream->unnamed[0] || stream->unnamed[1];
    return max_u32(with_overhead(stream, stream->dearest), unknown ? fallback : 0);
}

static void end_stream(struct reader *reader)
{
    const struct section *stream = &reader->stream;
    if (!reader->streams || !stream->active)
        return;
    unsigned slot = min_u32(reader->streams, SDP_STREAMS) - 1;
    uint32_t rate = 0;

    if (stream->as != UNSTATED || stream->tias != UNSTATED) {
        rate = stream->as != UNSTATED ? stream->as : with_overhead(stream, stream->tias);
        reader->stated_total = capped((uint64_t)reader->stated_total + rate);
        reader->rate.stated |= 1U << slot;
    } else if (reader->session.as == UNSTATED) {
        rate = codec_rate(stream, reader->defaults);
    } else {
        reader->rate.stated |= 1U << slot;
        if (reader->first_unstated < 0)
            reader->first_unstated = (int)slot;
    }
    reader->rate.streams[slot] = capped((uint64_t)reader->rate.streams[slot] + rate);
    reader->rate.active |= 1U << slot;
}

static void note_codec(struct section *stream, uint32_t rate)
{
    if (rate == CODEC_UNKNOWN)
        stream->unknown_codec = true;
    else
        stream->dearest = max_u32(stream->dearest, rate);
}

ALWAYS_INLINE const char *skip_blanks(const char *p, const char *end)
{
    while (p < end && (uint8_t)*p <= ' ')
        p++;
    return p;
}

/* The words are a few bytes long, too short for a vector to pay. */
ALWAYS_INLINE struct str cut_word(struct str *line)
{
    const char *end = str_end(*line);
    const char *p = line->p;

    while (p < end && (uint8_t)*p > ' ')
        p++;
    struct str word = str_range(line->p, p);
    *line = str_range(skip_blanks(p, end), end);
    return word;
}

/* UINT32_MAX if the next word starts with no number. */
ALWAYS_INLINE uint32_t cut_payload_type(struct str *line)
{
    uint32_t type;
    const char *end = str_end(*line);
    const char *space = read_u32(line->p, end, &type);

    if (RARELY(!space || (space < end && (uint8_t)*space > ' ')))
        return str_leading_u32(cut_word(line), UINT32_MAX);
    *line = str_range(skip_blanks(space, end), end);
    return type;
}

/* "audio 49170 RTP/AVP 0 8 97" */
static void begin_stream(struct reader *reader, struct str line)
{
    struct section *stream = &reader->stream;

    end_stream(reader);
    reader->streams++;
    *stream = reader->session;
    stream->as = stream->tias = UNSTATED;
    stream->video = str_eq_nocase(cut_word(&line), STR("video"));
    stream->active = str_leading_u32(cut_word(&line), 1) != 0;
    cut_word(&line);
    while (line.len) {
        uint32_t type = cut_payload_type(&line);
        if (type >= CODEC_FIRST_DYNAMIC && type < 128)
            stream->unnamed[type / 64] |= 1ULL << type % 64;
        else
            note_codec(stream, codec_static_rate(type));
    }
}

/* Removes `prefix` from `line` if it is there. */
ALWAYS_INLINE bool take_prefix(struct str *line, struct str prefix)
{
    if (!str_starts(*line, prefix))
        return false;
    *line = str_skip(*line, prefix.len);
    return true;
}

ALWAYS_INLINE void read_rtpmap(struct section *section, struct str line)
{
    uint32_t type = cut_payload_type(&line);

    if (type < 128 && section->unnamed[type / 64] & 1ULL << type % 64) {
        section->unnamed[type / 64] ^= 1ULL << type % 64;
        note_codec(section, codec_named_rate(line));
    }
}

static void read_attribute(struct section *section, struct str line)
{
    if (take_prefix(&line, STR("a=rtpmap:"))) {
        if (section->unnamed[0] | section->unnamed[1])
            read_rtpmap(section, line);
    } else if (take_prefix(&line, STR("a=ptime:"))) {
        section->ptime = max_u32(str_leading_u32(line, section->ptime), 1);
    } else if (take_prefix(&line, STR("a=maxprate:"))) {
        section->maxprate = str_leading_u32(line, 0);
    } else if (str_starts(line, STR("a=bundle-only"))) {
        /* RFC 8843 §6: its port is 0 because it shares another stream's. */
        section->active = true;
    }
}

/* It has three bytes or more. */
static void read_line(struct reader *reader, struct str line)
{
    struct section *section = reader->streams ? &reader->stream : &reader->session;

    if (*line.p == 'a')
        read_attribute(section, line);
    else if (take_prefix(&line, STR("m=")))
        begin_stream(reader, line);
    else if (take_prefix(&line, STR("c=")))
        section->ipv6 = str_starts(line, STR("IN IP6"));
    else if (take_prefix(&line, STR("b=AS:")) && line.len && ascii_digit(*line.p))
        section->as = capped(str_leading_u32(line, 0));
    else if (take_prefix(&line, STR("b=TIAS:")) && line.len && ascii_digit(*line.p))
        section->tias = min_u32(str_leading_u32(line, 0), UNSTATED - 1);
    reader->is_stated = reader->streams && reader->stream.as != UNSTATED && reader->stream.active;
}

/* Most lines do not, and their first and third letters show it with no branch. */
ALWAYS_INLINE bool may_matter(const struct reader *reader, const char *line)
{
    static const uint8_t firsts[256] = {['a'] = 1, ['b'] = 2, ['c'] = 4, ['m'] = 8};
    static const uint8_t thirds[256] = {['r'] = 1, ['p'] = 1, ['m'] = 1, ['b'] = 1};

    return firsts[(uint8_t)line[0]] & ((thirds[(uint8_t)line[2]] & !reader->is_stated) | 14);
}

static void read_lines(struct reader *reader, struct str sdp)
{
    const char *end = str_end(sdp);
    const char *line = sdp.p;

    for (size_t at = 0; at < sdp.len; at += WINDOW) {
        uint64_t ends = low_bits(window_equal(window_within(sdp.p + at, end), '\n'),
                                 min_u32((uint32_t)(sdp.len - at), WINDOW));
        for (; ends; ends &= ends - 1) {
            const char *lf = sdp.p + at + first_bit(ends);
            if (lf - line > 2 && may_matter(reader, line))
                read_line(reader, str_range(line, lf));
            line = lf + 1;
        }
    }
    if (end - line > 2 && may_matter(reader, line))
        read_line(reader, str_range(line, end));
}

struct sdp_rate sdp_read_rate(struct str sdp, const struct sdp_defaults *defaults)
{
    struct reader reader = {
        .defaults = defaults,
        .session = {.as = UNSTATED, .tias = UNSTATED, .ptime = 20},
        .first_unstated = -1,
    };

    read_lines(&reader, sdp);
    end_stream(&reader);
    /* The session's b=AS covers all its streams: those without a figure share what is left. */
    if (reader.first_unstated >= 0 && reader.session.as > reader.stated_total)
        reader.rate.streams[reader.first_unstated] += reader.session.as - reader.stated_total;
    reader.rate.present = reader.streams > 0;
    return reader.rate;
}

/* NOLINTNEXTLINE(misc-no-recursion): bounded by MIME_MAX_DEPTH */
static struct str find_sdp(struct str type, struct str content, unsigned depth)
{
    struct mime_parts parts;
    struct mime_part part;
    struct str sdp = STR_NONE;

    if (mime_is(type, STR("application/sdp")))
        return content;
    if (depth < MIME_MAX_DEPTH && mime_parts_of(type, content, &parts))
        while (!sdp.len && mime_next_part(&parts, &part))
            sdp = find_sdp(mime_header(part.headers, STR("Content-Type")), part.content, depth + 1);
    return sdp;
}

struct sdp_rate sdp_rate_of(const struct sip_msg *msg, const struct sdp_defaults *defaults)
{
    if (!msg->body.len)
        return (struct sdp_rate){0};
    return sdp_read_rate(find_sdp(sip_value(msg, SIP_H_CONTENT_TYPE), msg->body, 0), defaults);
}

uint32_t sdp_total(const struct sdp_rate *rate)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < SDP_STREAMS; i++)
        total += rate->streams[i];
    return capped(total);
}

uint32_t sdp_agreed(const struct sdp_rate *offer, const struct sdp_rate *answer)
{
    struct sdp_rate agreed = *answer;

    for (unsigned i = 0; i < SDP_STREAMS; i++) {
        if (!((answer->active & offer->stated) >> i & 1))
            continue;
        uint32_t answered = answer->stated >> i & 1 ? answer->streams[i] : 0;
        agreed.streams[i] = max_u32(offer->streams[i], answered);
    }
    return sdp_total(&agreed);
}

#include "dataplane/sip/sdp.h"

#include "dataplane/sip/codec.h"
#include "dataplane/sip/mime.h"

#define UNSTATED UINT32_MAX
#define USUAL_PTIME 20
#define VIDEO_PACKET_BITS (1200 * 8)

/*
 * The session, or one stream. Its m=, c= and b= lines are read first, and the rest of its text only
 * if those do not settle its rate.
 */
struct section {
    const char *start;
    uint32_t as, tias;
    bool ipv6, video, active;
};

/* What a section's formats and attributes have said. */
struct details {
    uint32_t ptime, maxprate;
    uint32_t dearest;    /* bit/s */
    uint64_t unnamed[2]; /* a bit for each dynamic payload type that awaits its rtpmap */
    bool unknown_codec;
};

struct reader {
    const struct sdp_defaults *defaults;
    struct section section; /* that is being read */
    uint32_t session_as;
    bool is_policed; /* the session has draft-gibson's figures, which stand for all its streams */
    bool session_ipv6;
    struct str session_text; /* until its details have been read */
    struct details session_details;
    unsigned streams;
    struct sdp_rate rate;
    uint32_t stated_total;
    int first_unstated;
};

FEW(MAIN_LINES, ONE_OF('b'), ONE_OF('c'), ONE_OF('m'));
FEW(RTPMAP_OR_MAXPRATE, ONE_OF('r'), ONE_OF('m'));
#define IS_LF(c) ((c) == '\n')
CHARSET(CHARS_LF, IS_LF);

static uint32_t capped(uint64_t rate)
{
    return rate < SDP_MAX_RATE ? (uint32_t)rate : SDP_MAX_RATE;
}

/* Removes `prefix` from `line` if it is there. */
ALWAYS_INLINE bool take_prefix(struct str *line, struct str prefix)
{
    if (!str_starts(*line, prefix))
        return false;
    *line = str_skip(*line, prefix.len);
    return true;
}

static struct str rest_of_line(struct str text)
{
    return str_range(text.p, until(&CHARS_LF, text.p, str_end(text)));
}

/* The bits of the window at `p` that are within the text. */
ALWAYS_INLINE uint64_t bits_before(uint64_t bits, const char *p, const char *end)
{
    return low_bits(bits, end - p < WINDOW ? (size_t)(end - p) : WINDOW);
}

/*
 * Calls `read` for each line whose letter at `place` is among those that `letters` marks, with the
 * text from the start of that line to the end of all.
 */
ALWAYS_INLINE void for_lines_with(struct str text, unsigned place,
                                  uint64_t (*letters)(window_t window),
                                  void (*read)(void *state, struct str text), void *state)
{
    const char *end = str_end(text);
    uint64_t carried = 1ULL << place;

    for (const char *p = text.p; p < end; p += WINDOW) {
        window_t window = window_within(p, end);
        uint64_t ends = window_equal(window, '\n');
        uint64_t found = bits_before((ends << (place + 1) | carried) & letters(window), p, end);
        carried = ends >> (WINDOW - 1 - place);
        for (; found; found &= found - 1)
            read(state, str_range(p + first_bit(found) - place, end));
    }
}

/* UINT32_MAX for no number. The commonest two have one digit. */
ALWAYS_INLINE uint32_t payload_type_at(const char *p, const char *end)
{
    uint32_t type = (uint32_t)(*p - '0');

    if (type < 10 && end - p > 1 && !ascii_digit(p[1]))
        return type;
    return read_u32(p, end, &type) ? type : UINT32_MAX;
}

static void note_codec(struct details *details, uint32_t rate)
{
    if (rate == CODEC_UNKNOWN)
        details->unknown_codec = true;
    else
        details->dearest = max_u32(details->dearest, rate);
}

/* Reads the words of "m=audio 49170 RTP/AVP 0 8 97", at the start of `text`, from the fourth on.
 * Returns the lines after it. */
ALWAYS_INLINE struct str read_formats(struct details *details, struct str text)
{
    const char *end = str_end(text);
    uint64_t after_blank = 1;
    unsigned words = 0;

    for (const char *p = text.p; p < end; p += WINDOW) {
        window_t window = window_within(p, end);
        uint64_t ends = window_equal(window, '\n');
        uint64_t blanks = window_blank(window);
        uint64_t starts =
            bits_before(~blanks & (blanks << 1 | after_blank) & (ends ^ (ends - 1)), p, end);
        for (; starts && words < 3; starts &= starts - 1)
            words++;
        for (; starts; starts &= starts - 1) {
            uint32_t type = payload_type_at(p + first_bit(starts), end);
            if (type >= CODEC_FIRST_DYNAMIC && type < 128)
                details->unnamed[type / 64] |= 1ULL << type % 64;
            else
                note_codec(details, codec_static_rate(type));
        }
        if (bits_before(ends, p, end))
            return str_range(p + first_bit(ends) + 1, end);
        after_blank = blanks >> (WINDOW - 1);
    }
    return STR_NONE;
}

/* The words are a few bytes long, too short for a vector to pay. */
ALWAYS_INLINE struct str cut_word(struct str *text)
{
    const char *end = str_end(*text);
    const char *p = text->p;

    while (p < end && (uint8_t)*p > ' ')
        p++;
    struct str word = str_range(text->p, p);
    while (p < end && (uint8_t)*p <= ' ' && *p != '\n')
        p++;
    *text = str_range(p, end);
    return word;
}

ALWAYS_INLINE void read_rtpmap(struct details *details, struct str text)
{
    uint32_t type;
    const char *after = read_u32(text.p, str_end(text), &type);

    if (after && type < 128 && details->unnamed[type / 64] & 1ULL << type % 64) {
        details->unnamed[type / 64] ^= 1ULL << type % 64;
        text = str_range(after, str_end(text));
        cut_word(&text);
        note_codec(details, codec_named_rate(rest_of_line(text)));
    }
}

ALWAYS_INLINE void read_attribute(void *state, struct str text)
{
    struct details *details = state;

    if (take_prefix(&text, STR("a=rtpmap:")))
        read_rtpmap(details, text);
    else if (take_prefix(&text, STR("a=ptime:")))
        details->ptime = max_u32(str_leading_u32(text, details->ptime), 1);
    else if (take_prefix(&text, STR("a=maxprate:")))
        details->maxprate = str_leading_u32(text, 0);
}

ALWAYS_INLINE uint64_t attribute_letters(window_t window)
{
    return window_among(window, &RTPMAP_OR_MAXPRATE) | window_equal(window, 'p');
}

static __attribute__((noinline)) void read_attributes(struct details *details, struct str section)
{
    for_lines_with(section, 2, attribute_letters, read_attribute, details);
}

/* RFC 8843 §6: its port is 0 because it shares another stream's. */
static RARE bool is_bundled(struct str section)
{
    const struct str attribute = STR("\na=bundle-only");

    return section.len > attribute.len &&
           memmem(section.p, section.len, attribute.p, attribute.len);
}

/* Adds the IP, UDP and RTP headers (RFC 3890 §6.4), and rounds up to kbit/s. */
ALWAYS_INLINE uint32_t with_overhead(const struct section *stream, const struct details *details,
                                     uint64_t bits)
{
    uint64_t packets = details->maxprate ? details->maxprate
                       : stream->video   ? (bits + VIDEO_PACKET_BITS - 1) / VIDEO_PACKET_BITS
                       : details->ptime == USUAL_PTIME ? 1000 / USUAL_PTIME
                                                       : 999 / details->ptime + 1;
    return capped((bits + packets * (stream->ipv6 ? 60 : 40) * 8 + 999) / 1000);
}

/* Of a stream with no b=AS. */
ALWAYS_INLINE uint32_t rate_by_details(struct reader *reader, struct str text)
{
    const struct section *stream = &reader->section;
    uint32_t fallback = stream->video ? reader->defaults->video : reader->defaults->other;

    if (reader->session_text.len)
        read_attributes(&reader->session_details, reader->session_text);
    reader->session_text.len = 0;
    struct details details = reader->session_details;
    if (stream->tias == UNSTATED)
        text = read_formats(&details, text);
    if (text.len)
        read_attributes(&details, text);
    if (stream->tias != UNSTATED)
        return with_overhead(stream, &details, stream->tias);
    if (!details.dearest)
        return fallback;
    bool unknown = details.unknown_codec || details.unnamed[0] || details.unnamed[1];
    return max_u32(with_overhead(stream, &details, details.dearest), unknown ? fallback : 0);
}

ALWAYS_INLINE void end_stream(struct reader *reader, const char *end)
{
    const struct section *stream = &reader->section;
    struct str text = str_range(stream->start, end);
    unsigned slot = min_u32(reader->streams, SDP_STREAMS) - 1;
    bool is_stated = stream->as != UNSTATED || stream->tias != UNSTATED;
    uint32_t rate = 0;

    if (RARELY(!stream->active && !is_bundled(text)))
        return;
    if (is_stated || reader->session_as == UNSTATED)
        rate = stream->as != UNSTATED ? stream->as : rate_by_details(reader, text);
    else if (reader->first_unstated < 0)
        reader->first_unstated = (int)slot;
    if (is_stated)
        reader->stated_total = capped((uint64_t)reader->stated_total + rate);
    reader->rate.stated |= (is_stated || reader->session_as != UNSTATED) << slot;
    reader->rate.streams[slot] = capped((uint64_t)reader->rate.streams[slot] + rate);
    reader->rate.active |= 1U << slot;
}

/* `text` starts with "m=audio 49170 ". */
ALWAYS_INLINE void begin_stream(struct reader *reader, struct str text)
{
    struct section *stream = &reader->section;

    if (reader->streams) {
        end_stream(reader, text.p);
    } else {
        reader->session_as = stream->as;
        reader->session_ipv6 = stream->ipv6;
        reader->session_text = str_range(stream->start, text.p);
    }
    reader->streams++;
    *stream = (struct section){text.p, UNSTATED, UNSTATED, reader->session_ipv6, .active = true};
    if (USUALLY(text.len > 8 && str_starts(text, STR("m=audio ")) && text.p[8] > '0'))
        return;
    text = str_skip(text, 2);
    stream->video = str_eq_nocase(cut_word(&text), STR("video"));
    stream->active = !text.len || *text.p != '0' || str_leading_u32(text, 1) != 0;
}

/* draft-gibson §5.3.1.1: "b=64 128 256" is a rate, a peak and a burst. */
ALWAYS_INLINE void read_figures(struct reader *reader, struct str text)
{
    while (text.len && *text.p == ' ')
        text = str_skip(text, 1);
    if (!text.len || !ascii_digit(*text.p))
        return;
    reader->section.as = capped(str_leading_u32(text, 0));
    reader->is_policed |= !reader->streams;
}

ALWAYS_INLINE void read_main_line(void *state, struct str text)
{
    struct reader *reader = state;
    struct section *section = &reader->section;

    if (take_prefix(&text, STR("c=")))
        section->ipv6 = str_starts(text, STR("IN IP6"));
    else if (str_starts(text, STR("m=")))
        begin_stream(reader, text);
    else if (take_prefix(&text, STR("b=AS:"))) {
        if (text.len && ascii_digit(*text.p) && (reader->streams || !reader->is_policed))
            section->as = capped(str_leading_u32(text, 0));
    } else if (take_prefix(&text, STR("b=TIAS:"))) {
        if (text.len && ascii_digit(*text.p))
            section->tias = min_u32(str_leading_u32(text, 0), UNSTATED - 1);
    } else if (take_prefix(&text, STR("b="))) {
        read_figures(reader, text);
    }
}

ALWAYS_INLINE uint64_t main_letters(window_t window)
{
    return window_among(window, &MAIN_LINES);
}

INLINED struct sdp_rate sdp_read_rate(struct str sdp, const struct sdp_defaults *defaults)
{
    struct reader reader = {
        .defaults = defaults,
        .section = {sdp.p, UNSTATED, UNSTATED},
        .session_details = {.ptime = USUAL_PTIME},
        .session_as = UNSTATED,
        .first_unstated = -1,
    };

    for_lines_with(sdp, 0, main_letters, read_main_line, &reader);
    if (RARELY(!reader.streams || reader.is_policed)) {
        uint32_t whole = reader.streams ? reader.session_as : reader.section.as;
        return whole == UNSTATED ? reader.rate : (struct sdp_rate){{whole}, 1, 1, true};
    }
    end_stream(&reader, str_end(sdp));
    /* The session's b=AS covers all its streams: those without a figure share what is left. */
    if (reader.first_unstated >= 0 && reader.session_as > reader.stated_total)
        reader.rate.streams[reader.first_unstated] += reader.session_as - reader.stated_total;
    reader.rate.present = true;
    return reader.rate;
}

/* NOLINTNEXTLINE(misc-no-recursion): bounded by MIME_MAX_DEPTH */
static RARE struct str find_sdp(struct str type, struct str content, unsigned depth)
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

INLINED struct str sdp_of(const struct sip_msg *msg)
{
    struct str type = sip_value(msg, SIP_H_CONTENT_TYPE);

    return USUALLY(str_eq(type, STR("application/sdp"))) ? msg->body : find_sdp(type, msg->body, 0);
}

__attribute__((noinline)) struct sdp_rate sdp_rate_of(const struct sip_msg *msg,
                                                      const struct sdp_defaults *defaults)
{
    return msg->body.len ? sdp_read_rate(sdp_of(msg), defaults) : (struct sdp_rate){0};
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

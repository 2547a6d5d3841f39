/* Names each header line. The general scanner and the recogniser share it. */
#pragma once

#include "dataplane/sip/message.h"

#define SIP_REQUIRED                                                                         \
    (SIP_BIT(SIP_H_VIA) | SIP_BIT(SIP_H_FROM) | SIP_BIT(SIP_H_TO) | SIP_BIT(SIP_H_CALL_ID) | \
     SIP_BIT(SIP_H_CSEQ))
#define SIP_WITHOUT_VIA (SIP_REQUIRED & ~SIP_BIT(SIP_H_VIA))
#define SIP_SINGLE                                                                   \
    (SIP_WITHOUT_VIA | SIP_BIT(SIP_H_MAX_FORWARDS) | SIP_BIT(SIP_H_CONTENT_LENGTH) | \
     SIP_BIT(SIP_H_CONTENT_TYPE))

/* A bit for each header that has been seen once, and twice. */
struct seen {
    uint64_t once, twice;
};

/* `ends` has the offset after each line, from the message's first. */
ALWAYS_INLINE struct seen begin_index(struct sip_msg *msg, const uint16_t *ends, size_t count)
{
    zero_bytes(msg->first, sizeof(msg->first));
    msg->chained_end = count > SIP_CHAINED_LINES ? ends[SIP_CHAINED_LINES] : UINT16_MAX;
    return (struct seen){0};
}

/*
 * Lines are noted from the last up. So, with no branch, a header's first is left in place, and so
 * are the links of the lines that are chained. Returns where the field goes.
 */
ALWAYS_INLINE struct sip_field *note_field(struct sip_msg *msg, size_t id, uint64_t bit,
                                           size_t line, struct seen *seen)
{
    msg->later[line] = msg->first[id];
    seen->twice |= seen->once & bit;
    seen->once |= bit;
    return &msg->first[id];
}

ALWAYS_INLINE void note_seen(struct sip_msg *msg, struct seen seen)
{
    msg->present = seen.once & ~SIP_BIT(SIP_H_OTHER);
    msg->repeated = seen.twice & ~SIP_BIT(SIP_H_OTHER);
}

/* False unless the line starts with a token of less than 32 bytes and then a colon. One whose name
 * has no slot is not noted, since no one asks for SIP_H_OTHER. */
ALWAYS_INLINE bool index_usual_field(struct sip_msg *msg, const char *text, uint32_t bounds,
                                     size_t place, struct seen *seen)
{
    slit_t name = slit_at(text + (uint16_t)bounds);
    slit_t lower = slit_lowered(name);
    uint32_t colons = slit_equal(name, ':');
    size_t len = first_bit(colons);
    const struct header_slot *slot = header_slot_of(low_bits(slit_start(lower), 8 * len), len);

    if (RARELY(~slit_same(lower, slit_at(slot)) & (colons ^ (colons - 1))))
        return len % SLIT && first_bit(slit_outside(name, &CHARS_TOKEN)) == len;
    uint64_t field = htole64((uint64_t)bounds << 32 | slot->field | place);
    memcpy(note_field(msg, slot->id, slot->bit, place, seen), &field, sizeof(field));
    return true;
}

/* For two or more lines, which end in CRLF. A slit must be readable at each. */
ALWAYS_INLINE bool index_usual_fields(struct sip_msg *msg, const uint16_t *ends, size_t count)
{
    const char *text = msg->text.p;
    struct seen seen = begin_index(msg, ends, count);
    size_t line = count - 1;
    uint32_t bounds = ends[line]; /* each line's end, above its start */

    for (; RARELY(line >= SIP_CHAINED_LINES); line--)
        if (!index_usual_field(msg, text, bounds = bounds << 16 | ends[line - 1],
                               line % SIP_CHAINED_LINES, &seen))
            return false;
#pragma GCC unroll 1
    do
        if (!index_usual_field(msg, text, bounds = bounds << 16 | ends[line - 1], line, &seen))
            return false;
    while (--line);
    note_seen(msg, seen);
    return true;
}

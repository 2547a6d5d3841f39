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
 * are the links of the lines that are chained.
 */
ALWAYS_INLINE void note_field(struct sip_msg *msg, size_t id, size_t line, const void *field,
                              struct seen *seen)
{
    msg->later[line] = msg->first[id];
    memcpy(&msg->first[id], field, sizeof(struct sip_field));
    seen->twice |= seen->once & SIP_BIT(id);
    seen->once |= SIP_BIT(id);
}

ALWAYS_INLINE void note_seen(struct sip_msg *msg, struct seen seen)
{
    msg->present = seen.once & ~SIP_BIT(SIP_H_OTHER);
    msg->repeated = seen.twice;
}

/*
 * For two or more lines, which end in CRLF. A slit must be readable at each. False unless each
 * header starts with a token of less than 32 bytes and then a colon.
 */
ALWAYS_INLINE bool index_usual_fields(struct sip_msg *msg, const uint16_t *ends, size_t count)
{
    const char *text = msg->text.p;
    struct seen seen = begin_index(msg, ends, count);

#pragma GCC unroll 1
    for (uint64_t line = count - 1; line; line--) {
        uint64_t bounds = le32toh((uint32_t)load_bytes(ends + line - 1, 4));
        uint64_t start = (uint16_t)bounds;
        const char *name = text + start;
        uint64_t len = first_bit(slit_outside(slit_at(name), &CHARS_TOKEN) | 1U << 31);
        if (RARELY(!len || name[len] != ':'))
            return false;
        const struct header_slot *slot =
            header_slot_of(low_bits(load_le64(name) | LOWER_CASE, 8 * len), len);
        uint64_t id =
            slot->id &
            -(uint64_t) !(~slit_same(slit_lowered(slit_at(name)), slit_at(slot)) & slot->compared);
        uint64_t place = line % SIP_CHAINED_LINES;
        uint64_t field = bounds | (start + len + 1) << 32 | (id | place << 8) << 48;

        note_field(msg, id, place, &(uint64_t){htole64(field)}, &seen);
    }
    note_seen(msg, seen);
    return true;
}

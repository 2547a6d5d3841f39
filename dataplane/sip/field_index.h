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

/* A bit for each header that has been seen once, twice and three times. */
struct seen {
    uint64_t once, twice, thrice;
};

/* Lines are noted from the last up, so that a header's first is left in place with no branch. */
ALWAYS_INLINE void note_field(struct sip_msg *msg, size_t id, const void *field, struct seen *seen)
{
    msg->fields[1][id] = msg->fields[0][id];
    memcpy(&msg->fields[0][id], field, sizeof(struct sip_field));
    seen->thrice |= seen->twice & SIP_BIT(id);
    seen->twice |= seen->once & SIP_BIT(id);
    seen->once |= SIP_BIT(id);
}

ALWAYS_INLINE void note_seen(struct sip_msg *msg, struct seen seen)
{
    msg->present = seen.once & ~SIP_BIT(SIP_H_OTHER);
    msg->repeated = seen.twice;
    msg->thrice = seen.thrice;
}

/*
 * `ends` has the offset after each of two or more lines, which end in CRLF. A slit must be readable
 * at each. False unless each header starts with a token of less than 32 bytes and then a colon.
 */
ALWAYS_INLINE bool index_usual_fields(struct sip_msg *msg, const uint16_t *ends, size_t count)
{
    const char *text = msg->text.p;
    uint64_t end = ends[count - 1];
    struct seen seen = {0};
    uint64_t odd = 0;

#pragma GCC unroll 1
    for (const uint16_t *line = ends + count - 1; line > ends; line--) {
        uint64_t start = line[-1];
        const char *name = text + start;
        uint64_t len = first_bit(slit_outside(slit_at(name), &CHARS_TOKEN) | 1U << 31);
        const struct header_slot *slot =
            header_slot_of(low_bits(load_le64(name) | LOWER_CASE, 8 * len), len);
        uint64_t id =
            slot->id &
            -(uint64_t)!low_bits(~slit_same(slit_lowered(slit_at(name)), slit_at(slot)), len + 1);

        odd |= (uint8_t)(name[len] ^ ':') | (len - 1) >> 8;
        note_field(msg, id,
                   &(uint64_t){htole64(start | (start + len + 1) << 16 | end << 32 | id << 48)},
                   &seen);
        end = start;
    }
    note_seen(msg, seen);
    return !odd;
}
